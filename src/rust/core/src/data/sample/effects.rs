//! The regression of a sample's columns on its covariates.

use std::ops::Range;
use std::sync::Arc;

use faer::prelude::*;
use rayon::prelude::*;

use super::Sample;
use crate::data::design::Regression;
use crate::data::moments::Moments;
use crate::data::robust::locate;
use crate::data::{Covariates, Design};
use crate::dense::{add_scaled, update, update_with};
use crate::engine::Engine;
use crate::error::{Need, Result};
use crate::tuned::robust::CELL_LIMIT;

/// Numerical. Each step of a resistant regression clips at this share of the last level, so that the
/// effects keep up. So many steps span all that a double can hold beside a typical value.
const CLIP_SHARE: f64 = 0.7;
const MAX_CLIPS: usize = 100;

#[derive(Clone)]
pub struct Effects {
    pub design: Arc<Design>,
    /// A column for each variable, in the units of the data.
    pub values: Arc<Mat<f64>>,
    /// The degrees of freedom of each variable's observed values.
    pub freedoms: Arc<Vec<f64>>,
    /// The variables whose observed rows leave some effect open.
    pub undetermined: Vec<usize>,
}

impl Sample<'_> {
    /// The effects that leave nothing of the `design` in the values as they are read.
    pub(super) fn regress(
        &self,
        engine: &Engine,
        covariates: Covariates<'_>,
        design: Arc<Design>,
    ) -> Result<Effects> {
        let (n, p) = self.shape();
        engine.afford_matrix(Need::Data, p, 3 * covariates.size())?;
        let fit = |buffer: &mut Vec<f64>, j: usize| {
            engine.check()?;
            let values = self.read(j, 0..n, buffer);
            Ok(match self.given.robust && self.effects.is_none() {
                true => self.resist(covariates, &design, values),
                false => least_squares(covariates, &design, values),
            })
        };
        let found: Vec<Regression> =
            (0..p).into_par_iter().map_init(Vec::new, fit).collect::<Result<_>>()?;
        let mut values = Mat::from_fn(covariates.size(), p, |k, j| found[j].effects[k]);
        if let Some(old) = &self.effects {
            values += &*old.values;
        }
        Ok(Effects {
            design,
            values: Arc::new(values),
            freedoms: Arc::new(found.iter().map(|column| column.freedom).collect()),
            undetermined: (0..p).filter(|&j| !found[j].is_determined).collect(),
        })
    }

    /// Huber's regression by pseudo-observations, whose level of clipping falls from the largest
    /// residual to that of an extreme cell. Least squares would spread a wild cell over its group.
    fn resist(&self, covariates: Covariates<'_>, design: &Design, values: &[f64]) -> Regression {
        let mut found = least_squares(covariates, design, values);
        let mut level = f64::INFINITY;
        for _ in 0..MAX_CLIPS {
            let mut left = values.to_vec();
            covariates.subtract(&found.effects, 0..left.len(), &mut left);
            let (middle, sd) = locate(&left, self.given);
            level = CLIP_SHARE
                * left.iter().fold(0.0, |most, x| (x - middle).abs().max(most)).min(level);
            if level <= CLIP_SHARE * CELL_LIMIT.get() * sd {
                break;
            }
            update(&mut left, |x| (x - middle).clamp(-level, level));
            add_scaled(&mut found.effects, &least_squares(covariates, design, &left).effects, 1.0);
        }
        found
    }

    pub(super) fn subtract_effects(&self, j: usize, rows: Range<usize>, values: &mut [f64]) {
        if let Some((covariates, effects)) = self.given.covariates.zip(self.effects()) {
            covariates.subtract(effects.values.col_as_slice(j), rows, values);
        }
    }

    /// What the covariates add to one cell.
    pub fn effect(&self, t: usize, j: usize) -> f64 {
        let both = self.given.covariates.zip(self.effects());
        both.map_or(0.0, |(covariates, effects)| {
            covariates.effect(t, effects.values.col_as_slice(j))
        })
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

fn least_squares(covariates: Covariates<'_>, design: &Design, values: &[f64]) -> Regression {
    let (mut weighted, center) = (values.to_vec(), Moments::of(values).mean);
    update_with(&mut weighted, &design.roots, |x, root| root * (x - center));
    design.regress(covariates, &weighted)
}
