//! Assets without market risk: deposits, bill funds, a risk-free rate.
//!
//! Once standardised, such an asset would count as much as a stock in the market's volatility, the
//! weights of the rows and the factors. So it is modelled apart, unless it moves with a risky one.

use faer::prelude::*;

use super::volatility::{HalfLives, Shocks, RECENT_ROWS};
use crate::data::moments::Moments;
use crate::data::Table;
use crate::dense::{mean, product};
use crate::engine::Engine;
use crate::error::Result;
use crate::model::Model;
use crate::sparse::Sparse;
use crate::tuned::risk::CASH_SHARE;

/// Conventional. Five standard errors, which chance does not reach among thousands of correlations.
const SIGNIFICANT: f64 = 5.0;

/// Numerical. No volatility is below this share of the mean one, so that the model can be inverted.
const LEAST_SHARE: f64 = 1e-6;

pub struct Cash {
    /// The cash-like columns, and those of them that are modelled apart. Both ascend.
    pub all: Vec<usize>,
    pub apart: Vec<usize>,
    typical_sd: f64,
}

impl Cash {
    pub fn of(engine: &Engine, x: Table<'_>, moments: &[Moments]) -> Result<Self> {
        let sds = moments.iter().map(|own| own.variance.sqrt()).filter(|&sd| sd > 0.0);
        let typical_sd = mean(&sds.collect::<Vec<_>>());
        let is_cash = |&j: &usize| {
            moments[j].variance.sqrt() < CASH_SHARE.get() * typical_sd
                && moments[j].count >= RECENT_ROWS.min(x.nrows())
        };
        let (all, risky): (Vec<usize>, Vec<usize>) = (0..x.ncols()).partition(is_cash);
        let mut apart = Vec::new();
        if !all.is_empty() && risky.len() > 1 {
            let (cash, others) = (normalised(engine, x, &all)?, normalised(engine, x, &risky)?);
            let correlations = product(engine, others.transpose(), cash.as_ref())?;
            let is_apart = |&k: &usize| {
                correlations.col(k).norm_max().atanh() * (x.nrows() as f64).sqrt() < SIGNIFICANT
            };
            apart = (0..all.len()).filter(is_apart).map(|k| all[k]).collect();
        }
        Ok(Self { all, apart, typical_sd })
    }

    /// The model of all of `x`, from that of the columns `kept`, which are those not apart.
    pub fn join(
        &self,
        engine: &Engine,
        x: Table<'_>,
        half_lives: HalfLives,
        (model, kept): (&Model, &[usize]),
    ) -> Result<Model> {
        let own = self.covariance(engine, x, half_lives)?;
        let (mut residual, rank) = (Sparse::with_capacity(x.ncols()), model.rank());
        let mut loadings = Mat::zeros(x.ncols(), rank);
        for j in 0..x.ncols() {
            match kept.binary_search(&j) {
                Ok(k) => {
                    loadings.row_mut(j).copy_from(model.loadings.row(k));
                    residual.push_column(model.residual.column(k).map(|(i, v)| (kept[i], v)));
                }
                Err(k) => {
                    residual.push_column((0..=j - k).map(|i| (self.apart[i], own[(i, j - k)])))
                }
            }
        }
        Ok(Model { loadings, residual: residual.pruned() })
    }

    /// Among those apart, each with its own volatility. The correlations are shrunk as if one row
    /// without any were added for each asset, which keeps them positive definite.
    fn covariance(&self, engine: &Engine, x: Table<'_>, half_lives: HalfLives) -> Result<Mat<f64>> {
        let (n, count, least) = (x.nrows(), self.apart.len(), LEAST_SHARE * self.typical_sd);
        let volatility =
            |&j: &usize| {
                let returns = x.select(engine, &(0..n).collect::<Vec<_>>(), &[j])?;
                match Moments::of(returns.col_as_slice(0)).variance > least * least {
                    true => Ok(Shocks::of(engine, Table::Dense(returns.as_ref()), half_lives)?
                        .volatilities[0]),
                    false => Ok(least),
                }
            };
        let sds: Vec<f64> = self.apart.iter().map(volatility).collect::<Result<_>>()?;
        let unit = normalised(engine, x, &self.apart)?;
        let shrunk =
            product(engine, unit.transpose(), unit.as_ref())? * (n as f64 / (n + count) as f64);
        Ok(Mat::from_fn(count, count, |i, j| {
            sds[i] * sds[j] * if i == j { 1.0 } else { shrunk[(i, j)] }
        }))
    }
}

/// These `columns` centred and scaled to length one, with zero for a missing value.
fn normalised(engine: &Engine, x: Table<'_>, columns: &[usize]) -> Result<Mat<f64>> {
    let mut unit = x.select(engine, &(0..x.nrows()).collect::<Vec<_>>(), columns)?;
    for k in 0..columns.len() {
        let values = unit.col_as_slice_mut(k);
        let Moments { count, mean, variance } = Moments::of(values);
        let length = (variance * (count as f64 - 1.0)).sqrt();
        let scaled = |value: f64| Some((value - mean) / length).filter(|z| z.is_finite());
        values.iter_mut().for_each(|value| *value = scaled(*value).unwrap_or(0.0));
    }
    Ok(unit)
}
