//! Which residual correlations are real: a test for each pair, under a false discovery rate.
//!
//! The factors are fitted again, to the [`evidence`] outside the pairs that are taken as real
//! ([`null`]). What is left of each pair's covariance gets a t test, and Benjamini and Hochberg's
//! rule over all `p (p - 1) / 2` pairs says which are real. The two steps alternate, from the
//! non-zeros of the fit's `S`, until the pairs stay the same. They can cycle, so the rounds also end
//! once no fewer pairs change than in each of the last two.

mod evidence;
mod null;
mod precision;

use faer::prelude::*;
use rayon::prelude::*;

use crate::covariance::Covariance;
use crate::data::Sample;
use crate::dense::{column, column_mut, median, reciprocals, scale_rows};
use crate::engine::Engine;
use crate::error::Result;
use crate::model::Model;
use crate::noise::{p_value, statistic_at};
use crate::problem::Input;
use crate::sparse::Sparse;
use crate::tiles::{collect, Room, Tile};
use crate::tuned::floors::MEDIAN_SHARE;
use evidence::{Evidence, Measured, FEW_VARIABLES};
use null::{Null, Residuals};

/// Conventional. The false discovery rate at which the package itself calls a pair real.
pub const DEFAULT_FDR: f64 = 0.05;

/// Conventional. An entry with a larger variance inflation factor is collinear with the others.
const MOST_INFLATION: f64 = 10.0;

/// Conventional. Residuals contradict an estimate if they correlate the other way by this many
/// standard errors.
const CONTRADICTION: f64 = 2.0;

/// Derived. The median absolute value of a standard normal variable.
const NORMAL_MEDIAN: f64 = 0.6745;

/// Numerical. A first scan has room for this many discoveries for each variable.
const FIRST_DISCOVERIES: f64 = 20.0;

/// Derived. The scan's pieces, the measurements, and the pair with its place in a sort.
const BYTES_PER_PAIR: f64 = 120.0;

/// Numerical. Keeps the statistic of two copies of a variable finite.
const LARGEST_CORRELATION: f64 = 1.0 - 1e-12;

#[derive(Clone, Copy, Debug)]
pub struct Pair {
    /// The two variables, with `row < column`.
    pub row: usize,
    pub column: usize,
    /// The estimate of the correlation in `S`, without shrinkage. NaN if the data cannot tell it,
    /// and the statistic is then zero.
    pub correlation: f64,
    /// If that correlation is zero, spread no wider than a standard normal variable.
    pub statistic: f64,
    pub p_value: f64,
    pub q_value: f64,
    /// The share of the rows that have both variables.
    pub share: f64,
}

/// The rows, or else their covariance and their number.
#[derive(Clone, Copy)]
pub(crate) enum Source<'a> {
    Rows(&'a Sample<'a>),
    Matrix(&'a Covariance<'a>, f64),
}

pub struct PairTest {
    evidence: Evidence,
    null: Null,
    /// Those that the fit's own scores leave.
    residuals: Residuals,
    /// What the statistics are divided by, as their bulk is that much too wide: Efron's empirical null.
    spread: f64,
    /// All pairs of few variables, or else the non-zeros of `S`.
    tested: Vec<Pair>,
}

impl PairTest {
    /// For a `model` in the units of `input`, which must give its number of observations.
    pub fn of(engine: &Engine, input: Input<'_>, model: &Model) -> Result<Self> {
        match input {
            Input::Data(x, weighting) => {
                Self::new(engine, Source::Rows(&Sample::new(engine, x, weighting)?), model)
            }
            Input::Covariance(matrix, n) => {
                let n = n.expect("the caller has checked that the sample size is known");
                Self::new(engine, Source::Matrix(&Covariance::borrowed(matrix, 1.0), n), model)
            }
        }
    }

    /// For a `model` in the units of the `source`.
    pub(crate) fn new(engine: &Engine, source: Source<'_>, model: &Model) -> Result<Self> {
        let ((weights, loadings), residual) = (whitened(model), &model.residual);
        let evidence = match source {
            Source::Rows(sample) => {
                Evidence::of_rows(engine, &sample.weighted(&weights), loadings.as_ref())?
            }
            Source::Matrix(matrix, n) => {
                Evidence::of_matrix(matrix.weighted(engine, &weights)?, n, loadings.as_ref())
            }
        };
        let scoring = scale_rows(model.score_weights(engine)?.as_ref(), &reciprocals(&weights));
        let residuals =
            Residuals::of(engine, &evidence.covariance, loadings.clone(), scoring.as_ref())?;
        let mut loadings = null::start(engine, &evidence.covariance, loadings, residual, &weights)?;
        let p = residual.dim();
        let candidates = if p <= FEW_VARIABLES { all_pairs(p) } else { residual.clone() };
        let stored =
            |j: usize| candidates.column(j).map(move |(i, _)| i != j && residual.get(i, j) != 0.0);
        let mut is_free: Vec<bool> = (0..p).flat_map(stored).collect();
        let measured = evidence.measure(engine, candidates)?;
        let mut before = [usize::MAX; 2];
        loop {
            let null = Null::fit(engine, &evidence, &measured, loadings.as_ref(), &is_free)?;
            let found =
                statistics(&measured, &measured.excess(engine, null.loadings.as_ref())?, &null);
            let spread = if p <= FEW_VARIABLES { spread(&found) } else { 1.0 };
            let found: Vec<f64> = found.iter().map(|[_, z]| z.abs() / spread).collect();
            let least = least_discovery(&found, count_pairs(p), DEFAULT_FDR);
            let passing: Vec<bool> = found.iter().map(|&z| z >= least).collect();
            let changed = passing.iter().zip(&is_free).filter(|(now, was)| now != was).count();
            engine.report("pairs", 1, 1 + changed);
            if changed == 0 || changed >= before[0].max(before[1]) {
                let test = Self { evidence, null, residuals, spread, tested: Vec::new() };
                return Ok(Self { tested: test.test(engine, &measured)?, ..test });
            }
            (is_free, loadings, before) = (passing, null.loadings, [before[1], changed]);
        }
    }

    fn dim(&self) -> usize {
        self.null.loadings.nrows()
    }

    /// If every pair was measured: how many are significant before the empirical null widens the
    /// test, and how many the data cannot tell.
    pub fn census(&self) -> Option<[usize; 2]> {
        let plain: Vec<f64> =
            self.tested.iter().map(|pair| self.spread * pair.statistic.abs()).collect();
        let least = least_discovery(&plain, count_pairs(self.dim()), DEFAULT_FDR);
        let untestable = self.tested.iter().filter(|pair| pair.correlation.is_nan()).count();
        (self.dim() <= FEW_VARIABLES)
            .then(|| [plain.iter().filter(|&&z| z >= least).count(), untestable])
    }

    /// The entries of `measured`, with q-values that count all others as not significant.
    fn test(&self, engine: &Engine, measured: &Measured) -> Result<Vec<Pair>> {
        let excess = measured.excess(engine, self.null.loadings.as_ref())?;
        let statistics = statistics(measured, &excess, &self.null);
        let pair = |column: usize, at: usize| {
            let (row, value, freedom) =
                (excess.rows[at] as usize, excess.values[at], measured.freedom[at]);
            let ([_, estimate, inflation], z) =
                (self.null.judge(row, column, value), statistics[at][1] / self.spread);
            let common =
                || self.null.loadings.row(row) * self.null.loadings.row(column).transpose();
            let plain =
                || self.residuals.correlation(row, column, value + common()) * freedom.sqrt();
            let contradicted = z.abs() > CONTRADICTION && plain() * z.signum() < -CONTRADICTION;
            let known =
                z != 0.0 && inflation <= MOST_INFLATION && estimate.abs() < 1.0 && !contradicted;
            let (correlation, statistic) = if known { (estimate, z) } else { (f64::NAN, 0.0) };
            let share = measured.shares[at];
            Pair {
                row,
                column,
                correlation,
                statistic,
                p_value: p_value(statistic),
                q_value: 1.0,
                share,
            }
        };
        let above = |j: usize| excess.above_span(j).map(move |at| pair(j, at));
        let mut pairs: Vec<Pair> = (0..self.dim()).into_par_iter().flat_map_iter(above).collect();
        let mut order: Vec<(f64, usize)> = pairs.iter().map(|pair| pair.p_value).zip(0..).collect();
        order.par_sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let mut q_value: f64 = 1.0;
        for (place, &(p_value, at)) in order.iter().enumerate().rev() {
            q_value = q_value.min(p_value * count_pairs(self.dim()) / (place + 1) as f64);
            pairs[at].q_value = q_value;
        }
        Ok(pairs)
    }

    /// The non-zeros of the model's `residual`, in its order. Without a scan their q-values count
    /// the untested pairs as not significant, and so are upper bounds.
    pub fn nonzeros(&self, residual: &Sparse) -> Vec<Pair> {
        let stored = |pair: &&Pair| {
            residual.rows[residual.above_span(pair.column)]
                .binary_search(&(pair.row as u32))
                .is_ok()
        };
        self.tested.iter().filter(stored).copied().collect()
    }

    /// Every pair that is significant at this false discovery rate, by column and then by row.
    pub fn significant(&self, engine: &Engine, fdr: f64) -> Result<Vec<Pair>> {
        let passing = |pairs: &[Pair]| pairs.iter().filter(|p| p.q_value <= fdr).copied().collect();
        if self.dim() <= FEW_VARIABLES {
            return Ok(passing(&self.tested));
        }
        // With k discoveries, none has a p-value above fdr k / m. So a scan that keeps the pairs
        // below that for some k, and finds far fewer than k, has them all.
        // Noise alone finds fdr k, so at a high rate nothing can be ruled out.
        let all = count_pairs(self.dim());
        let mut room = if fdr < 0.5 { FIRST_DISCOVERIES * self.dim() as f64 } else { all };
        loop {
            let candidates = self.scan(engine, statistic_at(fdr * (room / all).min(1.0)))?;
            let pairs = self.test(engine, &self.evidence.measure(engine, candidates)?)?;
            let found = pairs.iter().filter(|pair| pair.p_value <= fdr * room / all).count() as f64;
            if found < 0.5 * (1.0 + fdr) * room || room >= all {
                return Ok(passing(&pairs));
            }
            room = 4.0 * found;
        }
    }

    /// The share of the rows that each [`Self::significant`] pair has, and ones on the diagonal.
    pub(crate) fn support(&self, engine: &Engine, fdr: f64) -> Result<Sparse> {
        let mut pairs = self.significant(engine, fdr)?.into_iter().peekable();
        let mut support = Sparse::with_capacity(self.dim() + pairs.len());
        for j in 0..self.dim() {
            let above = std::iter::from_fn(|| pairs.next_if(|pair| pair.column == j));
            support.push_column(above.map(|pair| (pair.row, pair.share)).chain([(j, 1.0)]));
        }
        Ok(support)
    }

    /// A set that holds every pair whose statistic is beyond `least`.
    fn scan(&self, engine: &Engine, least: f64) -> Result<Sparse> {
        let room = Room::Bytes { all: engine.max_memory(), each: BYTES_PER_PAIR };
        let fill = |tile: &Tile, mut out: MatMut<'_, f64>| {
            let Null { loadings, scales, .. } = &self.null;
            let freedom =
                self.evidence.excess_tile(engine, loadings.as_ref(), tile, out.rb_mut())?;
            for (k, j) in tile.cols.clone().enumerate() {
                let rows = column(freedom.as_ref(), k).iter().zip(&scales[tile.rows.clone()]);
                for (entry, (freedom, scale)) in column_mut(out.rb_mut(), k).iter_mut().zip(rows) {
                    // The normal deviate is below the t statistic, which takes no logarithm.
                    let squared = (*entry * scale * scales[j]).powi(2);
                    *entry = f64::from(squared * freedom >= least * least * (1.0 - squared));
                }
            }
            Ok(())
        };
        Ok(collect(engine, self.dim(), 0.0, room, fill)?.0)
    }
}

/// The reciprocal residual standard deviations, and the loadings times those.
fn whitened(model: &Model) -> (Vec<f64>, Mat<f64>) {
    let (own, totals) = (model.residual.diagonal(), model.variances());
    let shares: Vec<f64> = own.iter().zip(&totals).map(|(own, total)| own / total).collect();
    let least = (MEDIAN_SHARE.get() * median(&shares)).max(null::ROUNDING);
    let weight = |(share, total): (&f64, f64)| (share.max(least) * total).sqrt().recip();
    let weights: Vec<f64> = shares.iter().zip(totals).map(weight).collect();
    let loadings = scale_rows(model.loadings.as_ref(), &weights);
    (weights, loadings)
}

fn count_pairs(p: usize) -> f64 {
    p as f64 * (p as f64 - 1.0) / 2.0
}

fn all_pairs(p: usize) -> Sparse {
    let mut all = Sparse::with_capacity(p * (p + 1) / 2);
    (0..p).for_each(|j| all.push_column((0..=j).map(|i| (i, 0.0))));
    all
}

/// The normal deviate of each entry's `excess`, and zero on the diagonal. Unlike Fisher's z, it
/// follows the t distribution far into the tail with few rows.
///
/// Beside it is the same with its variance inflated a second time. That allows for the real pairs
/// that were not found, which reach an entry through `L` as its sampling error does.
fn statistics(measured: &Measured, excess: &Sparse, null: &Null) -> Vec<[f64; 2]> {
    let statistic = |j: usize, at: usize| {
        let [found, _, inflation] = null.judge(excess.rows[at] as usize, j, excess.values[at]);
        let squared = found.abs().min(LARGEST_CORRELATION).powi(2);
        let z = (-measured.freedom[at] * (-squared).ln_1p()).sqrt().copysign(found);
        [z, z / inflation.sqrt()]
    };
    let column = |j: usize| excess.above_span(j).map(move |at| statistic(j, at)).chain([[0.0; 2]]);
    (0..excess.dim()).into_par_iter().flat_map_iter(column).collect()
}

/// The standard deviation that the median of the normal deviates suggests, and at least one.
fn spread(statistics: &[[f64; 2]]) -> f64 {
    let sizes = statistics.iter().map(|[z, _]| z.abs()).filter(|&z| z > 0.0);
    (median(&sizes.chain([0.0]).collect::<Vec<_>>()) / NORMAL_MEDIAN).max(1.0)
}

/// The smallest absolute statistic that Benjamini and Hochberg's rule accepts among `all` pairs.
fn least_discovery(statistics: &[f64], all: f64, fdr: f64) -> f64 {
    let possible = statistic_at(fdr);
    let mut sizes: Vec<f64> =
        statistics.iter().map(|z| z.abs()).filter(|&z| z >= possible).collect();
    sizes.sort_unstable_by(|a, b| b.total_cmp(a));
    let accepted = |(place, z): &(usize, &f64)| p_value(**z) * all <= fdr * (place + 1) as f64;
    sizes.iter().enumerate().rfind(accepted).map_or(f64::INFINITY, |(_, &z)| z)
}

#[cfg(test)]
mod tests;
