//! How near to singular `S` should be.
//!
//! Some pairs of a band without the others can make `S` nearly singular where the data is not.
//! So the covariances of each connected set of variables are multiplied by the factor, at most one,
//! under which their residuals are most likely.

use faer::prelude::*;
use rayon::prelude::*;

use crate::covariance::Covariance;
use crate::dense::{reciprocals, select_rows, Eigenpairs};
use crate::engine::Engine;
use crate::error::Result;
use crate::model::{repair, Model, Repair};
use crate::sparse::Sparse;
use crate::spectrum::lanczos::largest_eigenvalue;

/// Numerical. A larger set is judged on this many of its variables, around its most strongly linked
/// one, and is given the least eigenvalue that they ask for.
const MOST_JUDGED: usize = 200;
const EIGENVALUE_ACCURACY: f64 = 0.003;

/// Numerical. Correlations with an eigenvalue below this cannot be inverted reliably.
const SINGULAR: f64 = 1e-6;

/// Numerical. Halvings of the interval in which the best factor lies, and the least gain in a row's
/// deviance, for each unit of the factor, that is not rounding error.
const HALVINGS: usize = 30;
const LEAST_SLOPE: f64 = 1e-3;

/// Shrinks the covariances of the `model` of this `covariance`, and leaves `S` positive definite.
pub fn shrink(engine: &Engine, covariance: &Covariance<'_>, model: &mut Model) -> Result<Repair> {
    let sds: Vec<f64> = model.residual.diagonal().iter().map(|own| own.sqrt()).collect();
    let mut raw = model.residual.clone();
    raw.scale(&reciprocals(&sds));
    let mut repaired = raw.clone();
    repair(engine, &mut repaired, &vec![1.0; sds.len()])?;

    let judge = |set: &Vec<usize>| -> Result<(&Sparse, f64)> {
        let judged = &set[..set.len().min(MOST_JUDGED)];
        let block = |matrix: &Sparse| {
            Mat::from_fn(judged.len(), judged.len(), |a, b| matrix.get(judged[a], judged[b]))
        };
        let own = Eigenpairs::of(engine, block(&raw), judged.len())?;
        let sound = set.len() == judged.len() && own.values[judged.len() - 1] > SINGULAR;
        let (source, pairs) = match sound {
            true => (&raw, own),
            false => (&repaired, Eigenpairs::of(engine, block(&repaired), judged.len())?),
        };
        let loadings = select_rows(model.loadings.as_ref(), judged);
        let left = covariance.block(judged) - &loadings * loadings.transpose();
        let seen =
            Mat::from_fn(judged.len(), judged.len(), |a, b| match raw.get(judged[a], judged[b]) {
                0.0 => left[(a, b)] / (sds[judged[a]] * sds[judged[b]]),
                estimate => estimate,
            });
        let reach = 1.0 - pairs.values[judged.len() - 1];
        let whole = if set.len() > judged.len() { reach_of(engine, source, set)? } else { reach };
        Ok((source, best_factor(&pairs, &seen, whole / reach) * reach / whole))
    };
    let sets = connected_sets(&raw);
    let verdicts: Vec<_> = sets.par_iter().map(judge).collect::<Result<_>>()?;

    let (mut done, mut masses) = (Repair::NONE, [f64::MIN_POSITIVE; 2]);
    for (set, (source, factor)) in sets.iter().zip(verdicts) {
        let mut least: f64 = 1.0;
        for at in set.iter().flat_map(|&j| raw.above_span(j)) {
            let share = (factor * source.values[at] / raw.values[at]).min(1.0);
            masses = [masses[0] + raw.values[at].abs(), masses[1] + share * raw.values[at].abs()];
            model.residual.values[at] *= share;
            least = least.min(share);
        }
        done.shrunk += if least < 1.0 - LEAST_SLOPE { set.len() } else { 0 };
        done.shrinkage = done.shrinkage.min(least);
    }
    Ok(Repair { kept: masses[1] / masses[0], ..done })
}

/// The `t` up to `most` for which `I + t K` makes these `seen` correlations most likely, where `I + K` has the
/// eigenvalues and eigenvectors `pairs`.
fn best_factor(pairs: &Eigenpairs, seen: &Mat<f64>, most: f64) -> f64 {
    let image = seen * &pairs.vectors;
    let along = |k: usize| (pairs.vectors.col(k).transpose() * image.col(k)).max(SINGULAR);
    let variances: Vec<f64> = (0..pairs.rank()).map(along).collect();
    let slope = |t: f64| -> f64 {
        let term = |(value, seen): (&f64, &f64)| {
            let fitted = 1.0 + t * (value - 1.0);
            (value - 1.0) * (fitted - seen) / (fitted * fitted)
        };
        pairs.values.iter().zip(&variances).map(term).sum()
    };
    let halve = |(low, high): (f64, f64), _| match 0.5 * (low + high) {
        middle if slope(middle) > 0.0 => (low, middle),
        middle => (middle, high),
    };
    if slope(most) < LEAST_SLOPE {
        return most;
    }
    (0..HALVINGS).fold((0.0, most), halve).1
}

/// How far below one the least eigenvalue of the `correlations` among a `set` is.
fn reach_of(engine: &Engine, correlations: &Sparse, set: &[usize]) -> Result<f64> {
    let mut members = set.to_vec();
    members.sort_unstable();
    let mut negated = correlations.select(&members);
    negated.values.iter_mut().for_each(|value| *value = -*value);
    (0..set.len()).for_each(|j| negated.set_diagonal(j, 0.0));
    largest_eigenvalue(engine, &negated, EIGENVALUE_ACCURACY)
}

/// The sets of two or more linked variables. Each starts from its most strongly linked one, and goes
/// outwards by the strength of the links, so that the order of the columns does not matter.
fn connected_sets(correlations: &Sparse) -> Vec<Vec<usize>> {
    let (p, radii) = (correlations.dim(), correlations.radii());
    let mut links: Vec<Vec<(usize, f64)>> = vec![Vec::new(); p];
    for j in 0..p {
        for (i, value) in correlations.above(j) {
            links[i].push((j, value.abs()));
            links[j].push((i, value.abs()));
        }
    }
    let mut seeds: Vec<usize> = (0..p).filter(|&j| radii[j] > 0.0).collect();
    seeds.sort_by(|&i, &j| radii[j].total_cmp(&radii[i]));
    let (mut reached, mut sets) = (vec![false; p], Vec::new());
    for seed in seeds {
        if std::mem::replace(&mut reached[seed], true) {
            continue;
        }
        let (mut set, mut next) = (vec![seed], 0);
        while let Some(&j) = set.get(next) {
            links[j].sort_by(|a, b| b.1.total_cmp(&a.1));
            let others = links[j].iter().map(|link| link.0);
            set.extend(others.filter(|&i| !std::mem::replace(&mut reached[i], true)));
            next += 1;
        }
        sets.push(set);
    }
    sets
}
