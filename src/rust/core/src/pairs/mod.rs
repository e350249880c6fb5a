//! Which residual correlations are real: a test for each pair, under a false discovery rate.
//!
//! The variables are weighted by their residual variances under maximum likelihood. The
//! factors are fitted again, to the [`evidence`] outside the pairs that are taken as real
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
use crate::dense::{
    column, column_mut, evenly_spread, median, reciprocals, scale_rows, square_roots, update_with,
};
use crate::engine::{Engine, Stopping};
use crate::error::{Need, Result};
use crate::likelihood::Likelihood;
use crate::model::Model;
use crate::noise::{p_value, statistic_at, NORMAL_MEDIAN};
use crate::problem::Input;
use crate::sparse::Sparse;
use crate::tiles::{collect, Room, Tile};
use evidence::{Evidence, Measured, FEW_VARIABLES};
use null::{Null, Residuals};

/// Conventional. The false discovery rate at which the package itself calls a pair real.
pub const DEFAULT_FDR: f64 = 0.05;

/// Conventional. An entry with a larger variance inflation factor is collinear with the others.
const MOST_INFLATION: f64 = 10.0;

/// Conventional. Residuals contradict an estimate if they correlate the other way by this many
/// standard errors.
const CONTRADICTION: f64 = 2.0;

/// Numerical. The residual variances only weight the variables, so they are found roughly, and
/// any that the steps end on will do.
const WEIGHTS: Stopping = Stopping { tol: 0.01, max_iter: 10 };

/// Numerical. A bound on the rounds of the alternation, which usually ends within ten.
const MAX_ROUNDS: usize = 100;

/// Numerical. From this false discovery rate up, noise alone fills a scan, so all pairs are measured.
const HIGH_FDR: f64 = 0.5;

/// Numerical. A first scan has room for this many discoveries for each variable, or for this many
/// times those that the sampled variables suggest.
const FIRST_DISCOVERIES: f64 = 20.0;
const SAFETY: f64 = 2.3;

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
    /// The same before the empirical null widens the test.
    deviate: f64,
    pub p_value: f64,
    pub q_value: f64,
    /// The share of the rows that have both variables.
    pub share: f64,
}

/// The test that chose a refit's pairs.
pub struct Discoveries {
    /// The first fit, from which it started, in the units of the input.
    pub model: Model,
    /// The pairs that pass it, and its [census](PairTest::census).
    pub pairs: Vec<Pair>,
    pub census: Option<[usize; 2]>,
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
    /// What each variable was divided by: its residual standard deviation.
    sds: Vec<f64>,
    /// The standard deviation of the bulk of the normal deviates: Efron's empirical null.
    spread: f64,
    /// Up to [`FEW_VARIABLES`] are sampled. All their pairs are tested, with the non-zeros of `S`.
    sampled: Vec<bool>,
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
        let mut sds = square_roots(&model.floored_variances());
        let weights = reciprocals(&sds);
        let white = model.weighted(&weights);
        let mut evidence = match source {
            Source::Rows(sample) => {
                Evidence::of_rows(engine, &sample.weighted(&weights), white.loadings.as_ref())?
            }
            Source::Matrix(matrix, n) => {
                Evidence::of_matrix(matrix.weighted(engine, &weights)?, n, white.loadings.as_ref())
            }
        };
        // In sets of one variable, all pairs are held.
        let (pairs, none) = (&white.residual, white.residual.zeros());
        let found = Likelihood::new(engine, &evidence.covariance, pairs, none, 1)?
            .maximise(&white, WEIGHTS)?
            .model;
        let again = reciprocals(&square_roots(&found.residual.diagonal()));
        evidence.scale(engine, &again)?;
        update_with(&mut sds, &again, |sd, weight| sd / weight);
        let loadings = scale_rows(found.loadings.as_ref(), &again);
        let scoring = scale_rows(model.score_weights(engine)?.as_ref(), &sds);
        let own = scale_rows(model.loadings.as_ref(), &reciprocals(&sds));
        let residuals = Residuals::of(engine, &evidence.covariance, own, scoring.as_ref())?;

        let (residual, p) = (&model.residual, model.dim());
        let sampled = sample_variables(evidence.covariance.diagonal());
        let candidates = with_pairs_among(residual, &sampled);
        engine.afford(Need::Residual, BYTES_PER_PAIR * candidates.values.len() as f64)?;
        let flags = |flag: &dyn Fn(usize, usize) -> bool| -> Vec<bool> {
            let of = |j: usize| candidates.column(j).map(move |(i, _)| i != j && flag(i, j));
            (0..p).flat_map(of).collect()
        };
        let is_free = flags(&|i, j| residual.get(i, j) != 0.0);
        let is_sampled = flags(&|i, j| sampled[i] && sampled[j]);
        let measured = evidence.measure(engine, candidates)?;
        let Round { null, spread, .. } = Round::last(engine, loadings, is_free, |start, free| {
            let null = Null::fit(engine, &evidence, &measured, start, free)?;
            Round::of(engine, &measured, null, &is_sampled)
        })?;
        if !null.converged {
            engine.reached_limit("the factors of the test of pairs");
        }
        let test = Self { evidence, null, residuals, sds, spread, sampled, tested: Vec::new() };
        Ok(Self { tested: test.test(engine, &measured)?, ..test })
    }

    fn dim(&self) -> usize {
        self.null.loadings.nrows()
    }

    /// If every pair was measured: how many are significant before the empirical null widens the
    /// test, and how many the data cannot tell.
    pub fn census(&self) -> Option<[usize; 2]> {
        let plain: Vec<f64> = self.tested.iter().map(|pair| pair.deviate).collect();
        let least = least_discovery(&plain, count_pairs(self.dim()), DEFAULT_FDR);
        let untestable = self.tested.iter().filter(|pair| pair.correlation.is_nan()).count();
        (self.dim() <= FEW_VARIABLES)
            .then(|| [plain.iter().filter(|&&z| z >= least).count(), untestable])
    }

    /// The entries of `measured`, with q-values that count all others as not significant.
    fn test(&self, engine: &Engine, measured: &Measured) -> Result<Vec<Pair>> {
        let excess = measured.excess(engine, self.null.loadings.as_ref())?;
        let statistics = statistics(measured, &excess, &self.null);
        let covariances = measured.excess(engine, self.null.loadings.subcols(0, 0))?;
        let pair = |column: usize, at: usize| {
            let (row, value, freedom) =
                (excess.rows[at] as usize, excess.values[at], measured.freedom[at]);
            let [_, estimate, inflation] = self.null.judge(row, column, value);
            let z = widened(statistics[at], self.spread);
            let plain =
                || self.residuals.correlation(row, column, covariances.values[at]) * freedom.sqrt();
            let contradicted = z.abs() > CONTRADICTION && plain() * z.signum() < -CONTRADICTION;
            let known =
                z != 0.0 && inflation <= MOST_INFLATION && estimate.abs() < 1.0 && !contradicted;
            let (correlation, statistic) = if known { (estimate, z) } else { (f64::NAN, 0.0) };
            let deviate = if known { statistics[at][0] } else { 0.0 };
            let (p_value, share) = (p_value(statistic), measured.shares[at]);
            Pair { row, column, correlation, statistic, deviate, p_value, q_value: 1.0, share }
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
        let all = count_pairs(self.dim());
        let expected =
            (SAFETY * self.discovery_share(fdr) * all).max(FIRST_DISCOVERIES * self.dim() as f64);
        let tested_at = |level: f64| {
            let candidates = self.scan(engine, statistic_at(level))?;
            self.test(engine, &self.evidence.measure(engine, candidates)?)
        };
        let mut room = if fdr < HIGH_FDR { expected } else { all };
        // The room at least doubles each time.
        while room < all {
            let pairs = tested_at(fdr * (room / all))?;
            let found = pairs.iter().filter(|pair| pair.p_value <= fdr * room / all).count() as f64;
            if found < 0.5 * (1.0 + fdr) * room {
                return Ok(passing(&pairs));
            }
            room = 4.0 * found;
        }
        Ok(passing(&tested_at(fdr)?))
    }

    /// About how many pairs are significant, for each variable.
    pub(crate) fn pairs_per_variable(&self, fdr: f64) -> f64 {
        0.5 * self.discovery_share(fdr) * self.dim() as f64
    }

    /// The share of the pairs among the sampled variables that are significant.
    fn discovery_share(&self, fdr: f64) -> f64 {
        let among =
            self.tested.iter().filter(|pair| self.sampled[pair.row] && self.sampled[pair.column]);
        let sizes: Vec<f64> = among.map(|pair| pair.statistic.abs()).collect();
        let least = least_discovery(&sizes, sizes.len() as f64, fdr);
        sizes.iter().filter(|&&z| z >= least).count() as f64 / sizes.len() as f64
    }

    /// The model that the test leaves, with just these `pairs` in `S`, in the units of the source.
    pub(crate) fn into_model(self, pairs: &[Pair]) -> Model {
        let mut residual = Sparse::with_capacity(self.dim() + pairs.len());
        let mut pairs = pairs.iter().peekable();
        for j in 0..self.dim() {
            let above = std::iter::from_fn(|| pairs.next_if(|pair| pair.column == j));
            let entries = above.map(|pair| (pair.row, pair.correlation));
            residual.push_column(entries.chain([(j, 1.0)]));
        }
        Model::in_units(self.null.loadings.as_ref(), residual, &self.sds)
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

/// One fit of the factors, and the test of the measured entries under it.
struct Round {
    null: Null,
    spread: f64,
    passing: Vec<bool>,
}

impl Round {
    fn of(engine: &Engine, measured: &Measured, null: Null, is_sampled: &[bool]) -> Result<Self> {
        let found = statistics(measured, &measured.excess(engine, null.loadings.as_ref())?, &null);
        let sampled = found.iter().zip(is_sampled).filter(|(_, &is_sampled)| is_sampled);
        let spread = spread(sampled.map(|(&[deviate, _], _)| deviate));
        let sizes: Vec<f64> = found.iter().map(|&both| widened(both, spread).abs()).collect();
        let least = least_discovery(&sizes, count_pairs(null.loadings.nrows()), DEFAULT_FDR);
        Ok(Self { null, spread, passing: sizes.iter().map(|&z| z >= least).collect() })
    }

    /// Frees the pairs that pass and takes the `next` round, until they stay the same or cycle.
    fn last(
        engine: &Engine,
        loadings: Mat<f64>,
        mut is_free: Vec<bool>,
        next: impl Fn(MatRef<'_, f64>, &[bool]) -> Result<Self>,
    ) -> Result<Self> {
        let mut round = next(loadings.as_ref(), &is_free)?;
        let mut before = [usize::MAX; 2];
        for _ in 0..MAX_ROUNDS {
            let changed =
                round.passing.iter().zip(&is_free).filter(|(new, old)| new != old).count();
            engine.report("pairs", 1, 1 + changed);
            if changed == 0 || changed >= before[0].max(before[1]) {
                return Ok(round);
            }
            before = [before[1], changed];
            is_free = round.passing;
            round = next(round.null.loadings.as_ref(), &is_free)?;
        }
        engine.reached_limit("the set of significant pairs");
        Ok(round)
    }
}

/// Whether each variable is among the few whose pairs are all measured. They are evenly spread in
/// order of their `keys`, so that the order of the columns does not matter.
fn sample_variables(keys: &[f64]) -> Vec<bool> {
    let mut sampled = vec![false; keys.len()];
    for j in evenly_spread(keys, keys.len().min(FEW_VARIABLES)) {
        sampled[j] = true;
    }
    sampled
}

fn count_pairs(p: usize) -> f64 {
    p as f64 * (p as f64 - 1.0) / 2.0
}

/// The entries of `residual`, and all those among the `sampled` variables.
fn with_pairs_among(residual: &Sparse, sampled: &[bool]) -> Sparse {
    let (mut all, mut earlier) = (Sparse::with_capacity(residual.values.len()), Vec::new());
    for (j, &is_sampled) in sampled.iter().enumerate() {
        let mut rows: Vec<usize> = residual.column(j).map(|(i, _)| i).collect();
        if is_sampled {
            rows.extend(&earlier);
            rows.sort();
            rows.dedup();
            earlier.push(j);
        }
        all.push_column(rows.into_iter().map(|i| (i, 0.0)));
    }
    all
}

/// The normal deviate of each entry's `excess`, and its variance inflation factor. Unlike Fisher's
/// z, the deviate follows the t distribution far into the tail with few rows.
fn statistics(measured: &Measured, excess: &Sparse, null: &Null) -> Vec<[f64; 2]> {
    let statistic = |j: usize, at: usize| {
        let [found, _, inflation] = null.judge(excess.rows[at] as usize, j, excess.values[at]);
        let squared = found.abs().min(LARGEST_CORRELATION).powi(2);
        [(-measured.freedom[at] * (-squared).ln_1p()).sqrt().copysign(found), inflation]
    };
    let column =
        |j: usize| excess.above_span(j).map(move |at| statistic(j, at)).chain([[0.0, 1.0]]);
    (0..excess.dim()).into_par_iter().flat_map_iter(column).collect()
}

/// The standard deviation that the median of the normal `deviates` suggests, and at least one.
fn spread(deviates: impl Iterator<Item = f64>) -> f64 {
    let sizes = deviates.map(f64::abs).filter(|&z| z > 0.0);
    (median(&sizes.chain([0.0]).collect::<Vec<_>>()) / NORMAL_MEDIAN).max(1.0)
}

/// Real pairs that were not found widen the bulk to this `spread`. They reach an entry through `L`
/// as sampling error does, and so by the share `1 - 1 / inflation` of its variance.
fn widened([z, inflation]: [f64; 2], spread: f64) -> f64 {
    z / (1.0 + (1.0 - inflation.recip()) * (spread * spread - 1.0)).sqrt()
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
