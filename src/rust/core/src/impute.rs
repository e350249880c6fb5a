//! Filling missing values from the factors, as in the EM algorithm of Stock and Watson.
//!
//! A filled cell has no residual. So the residuals of a column's observed cells are divided by the
//! root of its observed share, which restores its variance, and any estimator can then take the
//! result as complete data. [`restore_covariances`] gives `S` the rest of what it lost.

use faer::prelude::*;
use rayon::prelude::*;

use crate::data::missing::{regress, MissingCells};
use crate::data::{Sample, Table, Weighting};
use crate::dense::{columns_mut, orthonormalize, scale_rows};
use crate::engine::Engine;
use crate::error::{Need, Result};
use crate::problem::{Input, Problem, Storage};
use crate::sparse::Sparse;
use crate::tuning::rank_estimate::RankEstimate;

/// Numerical. Rounds of alternating least squares at each rank. Each leaves a small part of the
/// error before it, since both regressions are exact.
const ROUNDS: usize = 4;

/// Derived. A factor that is missing on a share `q` of the rows in a share `s` of the columns casts
/// a second one, of at most `q s` times its size. So a round adds no factor this many times weaker
/// than its first.
const SHADOW: f64 = 4.0;

/// Numerical. A covariance that comes from few shared rows is multiplied by at most this.
const MOST_RESTORED: f64 = 3.0;

/// How many factors fill the values.
#[derive(Clone, Copy, Debug)]
pub enum Factors {
    /// As many as the rank estimate finds, and at least this many.
    Estimated(usize),
    Exactly(usize),
}

/// The data with its missing values filled, and the number of factors that filled them.
pub fn impute(
    engine: &Engine,
    x: Table<'_>,
    weighting: Weighting<'_>,
    factors: Factors,
) -> Result<(Mat<f64>, usize)> {
    let (n, p) = x.shape();
    engine.afford_matrix(Need::Data, n, p)?;
    let sample = Sample::new(engine, x, weighting)?;
    let missing = MissingCells::of(&sample);
    // A variable without two weighted rows, as in a bootstrap replicate, cannot be filled.
    if !sample.variances().iter().all(|variance| variance.is_finite()) {
        return Ok((
            x.select(engine, &(0..n).collect::<Vec<_>>(), &(0..p).collect::<Vec<_>>())?,
            0,
        ));
    }
    let mut filler =
        Filler { sample: &sample, missing, basis: Mat::zeros(p, 0), scales: vec![1.0; p] };
    let mut filled = filler.fill(engine)?;
    loop {
        let (rank, weighting) = (filler.basis.ncols(), Weighting { robust: false, ..weighting });
        let (Factors::Estimated(least) | Factors::Exactly(least)) = factors;
        if matches!(factors, Factors::Exactly(_)) && rank >= least {
            return Ok((filled, rank));
        }
        let problem = Problem::new(
            engine,
            Input::Data(Table::Dense(filled.as_ref()), weighting),
            true,
            Storage::Auto,
        )?;
        let count = RankEstimate::of(engine, &problem, least)?;
        let wanted = match factors {
            Factors::Estimated(_) => count.rank.max(least),
            Factors::Exactly(_) => least,
        };
        let values: Vec<f64> = count
            .tests
            .iter()
            .map(|test| test.value)
            .take(wanted.min(count.directions.ncols()))
            .collect();
        let Some(first_new) = values.get(rank) else { return Ok((filled, rank)) };
        let next = values.partition_point(|value| SHADOW * value >= *first_new).max(rank + 1);
        filler.scales = count
            .noise_sds
            .iter()
            .zip(&problem.units)
            .map(|(sd, unit)| (sd * unit).recip())
            .collect();
        let scales: Vec<f64> = count.noise_sds.iter().map(|sd| sd.recip()).collect();
        filler.basis = scale_rows(count.directions.subcols(0, next), &scales);
        drop(problem);
        drop(filled);
        filled = filler.fill(engine)?;
        if filler.basis.ncols() <= rank {
            return Ok((filled, filler.basis.ncols()));
        }
    }
}

struct Filler<'a> {
    sample: &'a Sample<'a>,
    missing: MissingCells,
    /// The span of the loadings, once each variable is multiplied by its scale.
    basis: Mat<f64>,
    scales: Vec<f64>,
}

impl Filler<'_> {
    /// Improves the basis, and returns the data as it fills it.
    fn fill(&mut self, engine: &Engine) -> Result<Mat<f64>> {
        let (sample, (n, p)) = (self.sample, self.sample.shape());
        let mut values = sample.weighted(&self.scales).to_matrix(engine)?;
        let roots = Mat::from_fn(n, 1, |t, _| sample.weight(t).sqrt());
        let (mut design, mut slopes) = (Mat::zeros(n, 0), Mat::zeros(p, 0));
        for round in 0..if self.basis.ncols() == 0 { 0 } else { ROUNDS } {
            engine.report("impute", round, ROUNDS);
            orthonormal(engine, &mut self.basis)?;
            let scores =
                regress(engine, values.as_ref(), self.basis.as_ref(), &self.missing.by_row)?;
            // With an intercept, since a late listing's mean is that of other rows than the factors'.
            design = faer::concat![[roots, scores]];
            orthonormal(engine, &mut design)?;
            slopes = regress(engine, values.transpose(), design.as_ref(), &self.missing.by_column)?;
            self.basis = slopes.get(.., 1..).to_owned();
        }
        let total = sample.observations();
        columns_mut(&mut values).into_par_iter().enumerate().try_for_each(|(j, column)| {
            let missing = &self.missing.by_column[j];
            if !missing.is_empty() {
                let fitted = &design * slopes.row(j).transpose();
                missing.iter().for_each(|&t| column[t as usize] = fitted[t as usize]);
                let absent: f64 = missing.iter().map(|&t| sample.weight(t as usize)).sum();
                let stretch = (total / (total - absent)).sqrt().min(MOST_RESTORED);
                column
                    .iter_mut()
                    .zip(fitted.iter())
                    .for_each(|(z, fit)| *z = fit + stretch * (*z - fit));
            }
            for (z, &root) in column.iter_mut().zip(roots.col_as_slice(0)) {
                *z = sample.center()[j]
                    + if root > 0.0 { *z / (root * self.scales[j]) } else { 0.0 };
            }
            engine.check()
        })?;
        Ok(values)
    }
}

fn orthonormal(engine: &Engine, vectors: &mut Mat<f64>) -> Result<()> {
    let width = orthonormalize(engine, vectors.as_mut(), 0)?;
    vectors.truncate(vectors.nrows(), width);
    Ok(())
}

/// Scales each residual covariance up for the rows on which one of its pair was filled in.
pub(crate) fn restore_covariances(
    engine: &Engine,
    incomplete: Table<'_>,
    residual: &mut Sparse,
) -> Result<()> {
    let (n, p) = incomplete.shape();
    let bits = |buffer: &mut Vec<f64>, j: usize| -> Vec<u64> {
        let word =
            |values: &[f64]| values.iter().fold(0, |word, x| word << 1 | u64::from(!x.is_nan()));
        incomplete.read(j, 0..n, buffer).chunks(64).map(word).collect()
    };
    let observed: Vec<Vec<u64>> = (0..p).into_par_iter().map_init(Vec::new, bits).collect();
    let shared = |i: usize, j: usize| {
        f64::from(
            observed[i].iter().zip(&observed[j]).map(|(a, b)| (a & b).count_ones()).sum::<u32>(),
        )
    };
    let counts: Vec<f64> = (0..p).map(|j| shared(j, j)).collect();
    residual.update_columns(engine, |j, rows, values| {
        for (&i, value) in rows.iter().zip(values) {
            *value *= ((counts[i as usize] * counts[j]).sqrt() / shared(i as usize, j))
                .min(MOST_RESTORED);
        }
    })
}
