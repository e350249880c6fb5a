//! The Frobenius loss between thresholded and held-out residual covariances.

use faer::prelude::*;
use faer::Accum;

use super::{square_scales, Options, Residuals, Target, Yardstick};
use crate::data::Sample;
use crate::dense::{evenly_spread, select_columns, update_with};
use crate::engine::Engine;
use crate::error::{Need, Result};
use crate::tiles::{map_panels, Tile};
use crate::tuning::Folds;

/// Numerical. The default search sums its loss over the 80,000 pairs of this many variables, which
/// places the best constant to about a step of its grid.
const SAMPLED_VARIABLES: usize = 400;

struct Fold {
    residuals: Residuals,
    /// The sum of its rows' weights, and their mean relative to that of all rows.
    weight: f64,
    importance: f64,
    /// For the adaptive target.
    squares: Option<Residuals>,
    /// For the rows outside the fold.
    yardstick: Yardstick,
}

/// The loss of each constant, off the diagonal and relative to that of a diagonal `S`.
pub fn losses(
    engine: &Engine,
    residuals: &Residuals,
    sample: &Sample<'_>,
    folds: &Folds,
    rank: usize,
    options: &Options,
) -> Result<Vec<f64>> {
    let (n, all) = sample.shape();
    let p = if options.safe { all.min(SAMPLED_VARIABLES) } else { all };
    let sampled = (p < all).then(|| spread_columns(engine, residuals, p)).transpose()?;
    let residuals = sampled.as_ref().unwrap_or(residuals);
    let totals = residuals.sums_of_squares();
    if matches!(residuals, Residuals::Dense(_)) {
        engine.afford_matrix(Need::Data, n, 2 * p)?;
    }
    let fold = |k: usize| {
        engine.check()?;
        let rows = folds.split(k).0;
        let inside = residuals.select(engine, &rows)?;
        let weight: f64 = rows.iter().map(|&t| sample.share_of(t)).sum();
        let importance = weight / rows.len() as f64 * n as f64 / sample.observations();
        let outside = (sample.observations() - weight).max(2.0);
        let mut variances = inside.sums_of_squares();
        update_with(&mut variances, &totals, |own, total| (total - own) / (outside - 1.0));
        let singles = square_scales(sample, rows.iter().copied());
        let squared = || residuals.select(engine, &rows)?.squared(engine, &singles);
        let squares = (options.target == Target::Adaptive).then(squared).transpose()?;
        let yardstick = Yardstick::new(options, rank, (outside, all as f64), &variances);
        Ok(Fold { residuals: inside, weight, importance, squares, yardstick })
    };
    let folds: Vec<Fold> = (0..folds.count()).map(fold).collect::<Result<_>>()?;
    let panels = map_panels(engine, p, |tiles| {
        let mut tally = Tally { diagonal_loss: 0.0, gains: vec![0.0; options.constants.len()] };
        tiles.iter().try_for_each(|tile| tally.add_tile(engine, tile, &folds, options))?;
        Ok(tally)
    })?;
    let diagonal_loss =
        panels.iter().map(|tally| tally.diagonal_loss).sum::<f64>().max(f64::MIN_POSITIVE);
    let loss =
        |k: usize| 1.0 - panels.iter().map(|tally| tally.gains[k]).sum::<f64>() / diagonal_loss;
    Ok((0..options.constants.len()).map(loss).collect())
}

/// `count` columns, evenly spread in order of their variance, so that column order does not matter.
fn spread_columns(engine: &Engine, residuals: &Residuals, count: usize) -> Result<Residuals> {
    let kept = evenly_spread(&residuals.sums_of_squares(), count);
    Ok(match residuals {
        Residuals::Dense(u) => Residuals::Dense(select_columns(u.as_ref(), &kept)),
        Residuals::Sparse(u) => Residuals::Sparse(Box::new(u.select_columns(engine, &kept)?)),
    })
}

struct Tally {
    diagonal_loss: f64,
    /// What each constant takes off that loss.
    gains: Vec<f64>,
}

impl Tally {
    fn add_tile(
        &mut self,
        engine: &Engine,
        tile: &Tile,
        folds: &[Fold],
        options: &Options,
    ) -> Result<()> {
        let add_sums = |fold: &Fold, [second, fourth]: &mut [Mat<f64>; 2], accum: Accum| {
            fold.residuals.cross(engine, tile, second.as_mut(), accum)?;
            fold.squares
                .as_ref()
                .map_or(Ok(()), |squares| squares.cross(engine, tile, fourth.as_mut(), accum))
        };
        let (mut all, mut held) = ([tile.zeros(), tile.zeros()], [tile.zeros(), tile.zeros()]);
        folds.iter().try_for_each(|fold| add_sums(fold, &mut all, Accum::Add))?;
        let mut units = vec![0.0; tile.rows.len()];
        for fold in folds {
            add_sums(fold, &mut held, Accum::Replace)?;
            let (mut second, fourth) = (&all[0] - &held[0], &all[1] - &held[1]);
            second *= Scale((fold.yardstick.n - 1.0).recip());
            let per_held = fold.weight.recip();
            for (k, j) in tile.cols.clone().enumerate() {
                let training = &second.col_as_slice(k)[..tile.height_above(j)];
                let fourths = fourth.col_as_slice(k);
                fold.yardstick.fill(tile.rows.start, j, training, fourths, &mut units);
                for ((&training, held), &unit) in
                    training.iter().zip(held[0].col_as_slice(k)).zip(&units)
                {
                    self.add_entry(training, held * per_held, unit, fold.importance, options);
                }
            }
        }
        Ok(())
    }

    /// The constants ascend, so after the first that zeroes an entry none gains from it.
    #[inline]
    fn add_entry(
        &mut self,
        training: f64,
        held_out: f64,
        unit: f64,
        importance: f64,
        options: &Options,
    ) {
        self.diagonal_loss += importance * held_out * held_out;
        for (gain, constant) in self.gains.iter_mut().zip(&options.constants) {
            let kept = options.rule.apply(training, constant * unit);
            if kept == 0.0 {
                break;
            }
            *gain += importance * kept * (2.0 * held_out - kept);
        }
    }
}
