//! What a factor model says about missing values: their expectations, and their covariances.
//!
//! The expected cross-products of incomplete data are those of the filled data plus, for each row,
//! `B_m V B_m' + D_m` on its missing cells `m`, where `V` is the covariance of its factors.

use std::ops::Range;
use std::sync::Arc;

use faer::prelude::*;
use faer::Accum;
use rayon::prelude::*;

use crate::data::Patterns;
use crate::dense::{
    add_scaled, chunks, dot, gather, inner, largest, multiply, scale_rows, update_with, vectorised,
};
use crate::engine::Engine;
use crate::error::{Need, Result};

/// A factor model with a diagonal residual: `x = means + loadings f + e`, for standard normal `f`.
#[derive(Clone)]
pub struct DiagonalModel {
    pub means: Vec<f64>,
    pub loadings: Mat<f64>,
    pub variances: Vec<f64>,
}

pub struct Fills {
    /// The model that they come from, in the units of the data, and whether its EM converged.
    pub model: DiagonalModel,
    pub converged: bool,
    /// For each column, its missing rows in order with their expectations, unless it is not filled.
    pub values: Vec<Vec<(usize, f64)>>,
    pub uncertainty: Uncertainty,
}

/// The sum over the rows of the covariances of their missing values, as an operator.
#[derive(Clone)]
pub struct Uncertainty {
    patterns: Arc<Patterns>,
    /// For each pattern, `V` times the weight of its rows.
    covariances: Arc<Vec<Mat<f64>>>,
    /// `B'`.
    loadings: Mat<f64>,
    /// The diagonal: the part from the factors, and that from the residuals.
    common: Vec<f64>,
    own: Vec<f64>,
}

impl Uncertainty {
    pub fn new(
        patterns: Patterns,
        covariances: Vec<Mat<f64>>,
        loadings: MatRef<'_, f64>,
        own: Vec<f64>,
    ) -> Self {
        let (patterns, covariances) = (Arc::new(patterns), Arc::new(covariances));
        let loadings = loadings.transpose().to_owned();
        let whole = Self { patterns, covariances, loadings, common: Vec::new(), own };
        let common = (0..whole.own.len()).into_par_iter().map(|j| whole.shared(j, j)).collect();
        Self { common, ..whole }
    }

    /// With every variable multiplied by its weight.
    pub fn scaled(&self, weights: &[f64]) -> Self {
        let twice = |values: &[f64]| values.iter().zip(weights).map(|(v, w)| v * w * w).collect();
        Self {
            loadings: scale_rows(self.loadings.transpose(), weights).transpose().to_owned(),
            common: twice(&self.common),
            own: twice(&self.own),
            ..self.clone()
        }
    }

    /// A bound on the entries off the diagonal.
    pub fn largest_covariance(&self) -> f64 {
        largest(&self.common)
    }

    pub fn entry(&self, i: usize, j: usize) -> f64 {
        if i == j {
            self.common[j] + self.own[j]
        } else {
            self.shared(i, j)
        }
    }

    fn shared(&self, i: usize, j: usize) -> f64 {
        let (a, b) = (self.loadings.col_as_slice(i), self.loadings.col_as_slice(j));
        let form = |g: usize| -> f64 {
            let along = |k: usize| self.covariances[g].col_as_slice(k).iter().zip(a);
            (0..b.len()).map(|k| b[k] * along(k).map(|(v, a)| v * a).sum::<f64>()).sum()
        };
        self.patterns.lacking_both(i, j).map(form).sum()
    }

    /// Adds the block at these `rows` and `cols` to `out`.
    pub fn add_block(&self, rows: Range<usize>, cols: Range<usize>, mut out: MatMut<'_, f64>) {
        let rank = self.loadings.nrows();
        let [mut left, mut right, mut image] =
            [rows.len(), cols.len(), cols.len()].map(|width| Mat::zeros(rank, width));
        let mut products = Mat::zeros(rows.len(), cols.len());
        for (missing, covariance) in self.patterns.missing.iter().zip(&*self.covariances) {
            let (down, across) = (within(missing, &rows), within(missing, &cols));
            if down.is_empty() || across.is_empty() {
                continue;
            }
            let left = gather(self.loadings.as_ref(), down, &mut left);
            let right = gather(self.loadings.as_ref(), across, &mut right);
            let mut image = image.subcols_mut(0, across.len());
            multiply(image.rb_mut(), Accum::Replace, covariance.as_ref(), right, 1.0);
            let mut block = products.get_mut(..down.len(), ..across.len());
            multiply(block.rb_mut(), Accum::Replace, left.transpose(), image.rb(), 1.0);
            for (&j, values) in across.iter().zip(block.rb().col_iter()) {
                for (&i, value) in down.iter().zip(values.iter()) {
                    out[(i as usize - rows.start, j as usize - cols.start)] += value;
                }
            }
        }
        for j in rows.start.max(cols.start)..rows.end.min(cols.end) {
            out[(j - rows.start, j - cols.start)] += self.own[j];
        }
    }

    /// `out += self * vectors`.
    pub fn multiply_add(
        &self,
        engine: &Engine,
        mut out: MatMut<'_, f64>,
        vectors: MatRef<'_, f64>,
    ) -> Result<()> {
        let across = vectors.transpose().to_owned();
        let add = |sum: &mut Mat<f64>, g: usize, along: Mat<f64>, loadings: MatRef<'_, f64>| {
            let part = along * &self.covariances[g] * loadings.to_owned();
            for (k, &j) in self.patterns.missing[g].iter().enumerate() {
                add_scaled(sum.col_as_slice_mut(j as usize), part.col_as_slice(k), 1.0);
            }
        };
        let zeros = || Mat::zeros(across.nrows(), across.ncols());
        for sum in self.fold(engine, across.as_ref(), zeros, add)? {
            out += sum.transpose();
        }
        out += scale_rows(vectors, &self.own);
        Ok(())
    }

    /// `trace(data * self * data')`.
    pub fn quadratic_form(&self, engine: &Engine, data: MatRef<'_, f64>) -> Result<f64> {
        let add = |sum: &mut f64, g: usize, along: Mat<f64>, _: MatRef<'_, f64>| {
            *sum += inner((&along * &self.covariances[g]).as_ref(), along.as_ref());
        };
        let own = data.col_iter().zip(&self.own).map(|(z, own)| own * z.squared_norm_l2());
        Ok(self.fold(engine, data, || 0.0, add)?.into_iter().chain(own).sum())
    }

    /// The squared Frobenius norm. Two patterns with covariances `V` and `U` add `trace(V W U W)`,
    /// where `W` is the sum of `b b'` over the columns that both lack. That is linear in the columns.
    pub fn squared_norm(&self, engine: &Engine) -> Result<f64> {
        let (Patterns { missing, lacking, .. }, rank) = (&*self.patterns, self.loadings.nrows());
        let with_earlier = |g: usize| {
            let mut sums = engine.zeros(Need::Data, rank * rank, g + 1)?;
            let mut outer = vec![0.0; rank * rank];
            for &j in &missing[g] {
                let b = self.loadings.col_as_slice(j as usize);
                for (column, own) in outer.chunks_exact_mut(rank.max(1)).zip(b) {
                    update_with(column, b, |_, other| own * other);
                }
                let earlier = lacking[j as usize].iter().take_while(|&&h| h as usize <= g);
                vectorised!(for &h in earlier {
                    add_scaled(sums.col_as_slice_mut(h as usize), &outer, 1.0);
                });
            }
            let term = |h: usize| {
                let sum = MatRef::from_column_major_slice(sums.col_as_slice(h), rank, rank);
                let (one, other) = (sum * &self.covariances[g], &self.covariances[h] * sum);
                inner(one.as_ref(), other.as_ref()) * if h == g { 1.0 } else { 2.0 }
            };
            engine.check().map(|()| (0..=g).map(term).sum::<f64>())
        };
        let each: Vec<f64> =
            (0..missing.len()).into_par_iter().map(with_earlier).collect::<Result<_>>()?;
        Ok(each.iter().sum::<f64>()
            + 2.0 * dot(&self.own, &self.common)
            + dot(&self.own, &self.own))
    }

    /// Gives each thread a state, to which it may `add` each of its patterns, with `data_m B_m`
    /// and `B_m'`.
    fn fold<T: Send>(
        &self,
        engine: &Engine,
        data: MatRef<'_, f64>,
        start: impl Fn() -> T + Sync,
        add: impl Fn(&mut T, usize, Mat<f64>, MatRef<'_, f64>) + Sync,
    ) -> Result<Vec<T>> {
        /// Numerical. The columns of `data` that are gathered at once, and stay in cache.
        const RUN: usize = 64;
        let (all, rank) = (&self.patterns.missing, self.loadings.nrows());
        let share = |patterns: Range<usize>| {
            let (mut state, mut columns) = (start(), Mat::zeros(data.nrows(), RUN));
            let mut buffer = Mat::zeros(rank, self.own.len());
            for g in patterns {
                engine.check()?;
                let loadings = gather(self.loadings.as_ref(), &all[g], &mut buffer);
                let mut along = Mat::zeros(data.nrows(), rank);
                for run in chunks(all[g].len(), RUN) {
                    let part = gather(data, &all[g][run.clone()], &mut columns);
                    let right = loadings.get(.., run).transpose();
                    multiply(along.as_mut(), Accum::Add, part, right, 1.0);
                }
                add(&mut state, g, along, loadings);
            }
            Ok(state)
        };
        let shares = chunks(all.len(), all.len().div_ceil(rayon::current_num_threads()));
        shares.into_par_iter().map(share).collect()
    }
}

fn within<'a>(ascending: &'a [u32], range: &Range<usize>) -> &'a [u32] {
    let place = |end: usize| ascending.partition_point(|&j| (j as usize) < end);
    &ascending[place(range.start)..place(range.end)]
}
