//! Known covariates, and the means that they give to the rows.
//!
//! A row's mean is a center, plus its terms times their slopes, plus the offset of its group. The
//! groups are the levels of one factor, which is never expanded. Without one, all rows are a group.

use std::ops::Range;

use faer::prelude::*;

use crate::dense::{add_scaled, column, vectorised};

/// A column of *effects* has a slope for each term, and then an offset for each group.
#[derive(Clone, Copy)]
pub struct Covariates<'a> {
    /// A row for each row, about centred.
    pub terms: MatRef<'a, f64>,
    /// The group of each row, from zero. A row beyond the `levels` has no known mean.
    pub groups: &'a [usize],
    pub levels: usize,
}

impl Covariates<'_> {
    /// The length of a column of effects.
    pub(crate) fn size(&self) -> usize {
        self.terms.ncols() + self.levels
    }

    /// What effect `k` is multiplied by in row `t`.
    pub(crate) fn entry(&self, t: usize, k: usize) -> f64 {
        match k.checked_sub(self.terms.ncols()) {
            None => self.terms[(t, k)],
            Some(group) => f64::from(group == self.groups[t]),
        }
    }

    /// What these `effects` add to row `t`.
    #[inline]
    pub(crate) fn effect(&self, t: usize, effects: &[f64]) -> f64 {
        let mut negated = [0.0];
        self.subtract(effects, t..t + 1, &mut negated);
        -negated[0]
    }

    /// Takes that from the `values` of these `rows`.
    pub(crate) fn subtract(&self, effects: &[f64], rows: Range<usize>, values: &mut [f64]) {
        let (slopes, offsets) = effects.split_at(self.terms.ncols());
        vectorised!(for (k, slope) in slopes.iter().enumerate() {
            add_scaled(values, &column(self.terms, k)[rows.clone()], -slope);
        });
        for (value, &group) in values.iter_mut().zip(&self.groups[rows]) {
            *value -= offsets.get(group).unwrap_or(&f64::NAN);
        }
    }
}

/// The mean of each row of a table: the `center`, plus what any covariates add by their effects.
#[derive(Clone, Copy)]
pub struct Means<'a> {
    pub center: &'a [f64],
    pub effects: Option<(Covariates<'a>, MatRef<'a, f64>)>,
}

impl<'a> Means<'a> {
    /// The same in every row.
    pub fn constant(center: &'a [f64]) -> Self {
        Self { center, effects: None }
    }

    #[inline]
    pub(crate) fn at(&self, t: usize, j: usize) -> f64 {
        let added =
            self.effects.map(|(covariates, effects)| covariates.effect(t, column(effects, j)));
        self.center[j] + added.unwrap_or(0.0)
    }
}
