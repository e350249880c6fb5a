//! The regression of a sample's columns on its covariates.

use std::ops::Range;
use std::sync::Arc;

use faer::prelude::*;
use rayon::prelude::*;

use super::Sample;
use crate::data::moments::Moments;
use crate::data::Design;
use crate::dense::{column, vectorised};
use crate::engine::Engine;
use crate::error::{Need, Result};

#[derive(Clone)]
pub struct Effects {
    pub design: Arc<Design>,
    /// A row for each covariate, in the units of the data.
    pub slopes: Arc<Mat<f64>>,
    /// For each column, the degrees of freedom that it takes from the observed values.
    pub spent: Arc<Vec<f64>>,
}

impl Sample<'_> {
    /// The slopes that leave nothing of the `design` in the values as they are read, and the
    /// degrees of freedom that each column spends on them.
    pub(super) fn regress(&self, engine: &Engine, design: &Design) -> Result<(Mat<f64>, Vec<f64>)> {
        let ((n, p), count) = (self.shape(), design.rank());
        engine.afford_matrix(Need::Data, p, 4 * count)?;
        let fit = |buffer: &mut Vec<f64>, j: usize| {
            engine.check()?;
            if let Some(x) = self.complete_sparse(j).filter(|_| self.effects.is_none()) {
                return Ok((design.regress_stored(x.column(j, 0..n)), design.spent));
            }
            let values = self.read(j, 0..n, buffer);
            Ok(design.regress(values, Moments::of(values).mean))
        };
        let found: Vec<_> =
            (0..p).into_par_iter().map_init(Vec::new, fit).collect::<Result<_>>()?;
        let mut slopes = design.slopes(Mat::from_fn(count, p, |k, j| found[j].0[k]).as_ref());
        self.effects.iter().for_each(|old| slopes += &*old.slopes);
        Ok((slopes, found.iter().map(|column| column.1).collect()))
    }

    pub(super) fn subtract_effects(&self, j: usize, rows: Range<usize>, values: &mut [f64]) {
        let Some((covariates, effects)) = self.given.covariates.zip(self.effects()) else { return };
        vectorised!(for (k, slope) in effects.slopes.col_as_slice(j).iter().enumerate() {
            for (x, z) in values.iter_mut().zip(&column(covariates, k)[rows.clone()]) {
                *x -= slope * z;
            }
        });
    }

    /// What the covariates add to one cell.
    pub fn effect(&self, t: usize, j: usize) -> f64 {
        let mut negated = [0.0];
        self.subtract_effects(j, t..t + 1, &mut negated);
        -negated[0]
    }

    pub fn effects(&self) -> Option<&Effects> {
        self.effects.as_ref()
    }

    /// The share of its variance that the covariates leave in row `t`.
    pub fn kept(&self, t: usize) -> f64 {
        self.effects().map_or(1.0, |effects| effects.design.kept[t])
    }

    /// That times its weight: what the row adds to the degrees of freedom.
    pub fn share_of(&self, t: usize) -> f64 {
        self.weight(t) * self.kept(t)
    }

    /// The autocorrelation that they give to white noise.
    pub fn spurious_autocorrelation(&self, lag: usize) -> f64 {
        self.effects().map_or(0.0, |effects| effects.design.autocorrelation(lag))
    }
}
