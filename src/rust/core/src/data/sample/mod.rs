//! Borrowed data, centred and scaled a block of rows at a time.

mod effects;
mod overlap;

use std::ops::Range;
use std::sync::Arc;

use faer::prelude::*;
use rayon::prelude::*;

use crate::data::centred::Centred;
use crate::data::moments::{Moments, RowWeights};
use crate::data::robust::Robust;
use crate::data::weighting::normalised;
use crate::data::{Compressed, Design, Fills, Table, Uncertainty, Weighting};
use crate::dense::{column_mut, column_panels, reciprocals, square_roots, update, update_with};
use crate::engine::Engine;
use crate::error::{Need, Result};
use effects::Effects;

/// Observations in rows, with NaN for a missing value.
#[derive(Clone)]
pub struct Sample<'a> {
    x: Table<'a>,
    given: Weighting<'a>,
    robust: Option<Arc<Robust>>,
    /// Those given times the robust ones, at the size that makes the formulas for equal weights
    /// hold. Without covariates they then sum to the effective number of rows, as do their squares.
    weights: Option<Vec<f64>>,
    center: Vec<f64>,
    /// In the units of `x`.
    variances: Vec<f64>,
    column_scale: Vec<f64>,
    /// The roots of the weights, times any tempering.
    row_scale: Option<Vec<f64>>,
    /// The share of each column that is observed.
    presence: Vec<f64>,
    /// What is read in place of missing values.
    fills: Option<Arc<Fills>>,
    /// What is taken from each value as it is read.
    effects: Option<Effects>,
}

/// Numerical. A robust regression on covariates judges the residuals and fits again this many times.
const ROBUST_ROUNDS: usize = 2;

/// Numerical. With fewer degrees of freedom than this, covariates fit the rows exactly.
pub const LEAST_FREEDOM: f64 = 1e-6;

impl<'a> Sample<'a> {
    /// The data less its means.
    pub fn new(engine: &Engine, x: Table<'a>, given: Weighting<'a>) -> Result<Self> {
        let (n, p) = x.shape();
        let mut sample = Self {
            x,
            given,
            robust: None,
            weights: None,
            center: Vec::new(),
            variances: Vec::new(),
            column_scale: vec![1.0; p],
            row_scale: None,
            presence: Vec::new(),
            fills: None,
            effects: None,
        };
        sample.weigh(engine)?;
        let rounds = match (given.robust, given.covariates) {
            (false, _) => 0,
            (true, None) => 1,
            (true, Some(_)) => ROBUST_ROUNDS,
        };
        for _ in 0..rounds {
            sample.robust = None;
            sample.robust = Some(Arc::new(Robust::of(engine, &sample)?));
            sample.weigh(engine)?;
        }
        let moments = sample.measure(engine)?;
        let all: f64 = (0..n).map(|t| given.copies(t)).sum();
        let mut buffer = Vec::new();
        let presence = |(j, moments): (usize, &Moments)| {
            if !given.counts || moments.count == n {
                return moments.count as f64 / n as f64;
            }
            let cells = x.read(j, 0..n, &mut buffer).iter().enumerate();
            let share =
                cells.filter(|(_, x)| !x.is_nan()).map(|(t, _)| given.copies(t)).sum::<f64>() / all;
            share.min(1.0 - f64::EPSILON)
        };
        sample.presence = moments.iter().enumerate().map(presence).collect();
        Ok(sample)
    }

    /// Sets the weights of the rows, and regresses on any covariates under them.
    fn weigh(&mut self, engine: &Engine) -> Result<()> {
        let (n, given) = (self.x.nrows(), self.given);
        let weight = |t: usize| {
            given.weights.map_or(1.0, |w| w[t])
                * self.robust.as_ref().map_or(1.0, |r| r.row_weight(t))
        };
        self.weights = (given.weights.is_some() || self.robust.is_some())
            .then(|| normalised((0..n).map(weight).collect(), given));
        if let Some(covariates) = given.covariates {
            let mut design = Design::new(
                engine,
                covariates,
                &Vec::from_iter((0..n).map(|t| self.weight(t))),
                given,
            )?;
            // The residuals' effective number of rows is trace(M)^2 / trace(M^2). Weights of this
            // size make that their divisor too.
            let size = design.freedom / design.squared_freedom;
            if let Some(weights) = self.weights.as_mut().filter(|_| size.is_normal() && size > 0.0)
            {
                update(weights, |weight| size * weight);
                design = Design::new(engine, covariates, weights, given)?;
            }
            self.effects = Some(self.regress(engine, covariates, Arc::new(design))?);
        }
        self.row_scale = self.weights.as_deref().map(square_roots);
        Ok(())
    }

    /// Sets the means and the variances from the values as they are read.
    fn measure(&mut self, engine: &Engine) -> Result<Vec<Moments>> {
        let ((n, p), given) = (self.shape(), self.given);
        let all = RowWeights::new(self.weights.clone().unwrap_or_else(|| vec![1.0; n]), given);
        let describe = |buffer: &mut Vec<f64>, j: usize| {
            engine.check()?;
            if let Some(x) = self.plain_sparse() {
                return Ok(Moments::sparse(x, j, &all));
            }
            let values = self.read(j, 0..n, buffer);
            let mut moments = match &self.weights {
                Some(weights) => Moments::weighted(values, weights, given),
                None => Moments::of(values),
            };
            if let Some(Effects { design, freedoms, .. }) = &self.effects {
                let square = |(x, w): (&f64, &f64)| {
                    if x.is_nan() {
                        0.0
                    } else {
                        w * (x - moments.mean).powi(2)
                    }
                };
                let squares: f64 = values.iter().zip(&all.weights).map(square).sum();
                let freedom = if moments.count == n { design.freedom } else { freedoms[j] };
                moments.variance =
                    if freedom > LEAST_FREEDOM { squares / freedom } else { f64::NAN };
            }
            Ok(moments)
        };
        let moments: Vec<Moments> =
            (0..p).into_par_iter().map_init(Vec::new, describe).collect::<Result<_>>()?;
        (self.center, self.variances) = moments.iter().map(|m| (m.mean, m.variance)).unzip();
        Ok(moments)
    }

    /// The same data with these `fills`. Its covariance is then the expected one.
    pub fn filled(&self, engine: &Engine, fills: Fills) -> Result<Self> {
        let fills = Arc::new(fills);
        let mut sample = Self { fills: Some(fills.clone()), ..self.clone() };
        if let Some((covariates, effects)) = self.given.covariates.zip(self.effects.clone()) {
            let values = sample.regress(engine, covariates, effects.design.clone())?.values;
            sample.effects = Some(Effects { values, ..effects });
        }
        sample.measure(engine)?;
        let divisor = self.freedom();
        for (j, variance) in sample.variances.iter_mut().enumerate() {
            *variance += fills.uncertainty.entry(j, j) / divisor;
        }
        Ok(sample)
    }

    /// The same data without its fills.
    pub fn observed(&self) -> Self {
        Self { fills: None, ..self.clone() }
    }

    pub fn fills(&self) -> Option<&Fills> {
        self.fills.as_deref()
    }

    /// What the filled values leave out of the sums of products.
    pub fn uncertainty(&self) -> Option<Uncertainty> {
        self.fills().map(|fills| fills.uncertainty.scaled(&self.column_scale))
    }

    /// The `rows` of column `j` with any fills, less the effects of any covariates, and with extreme
    /// cells replaced if that was asked for.
    pub(crate) fn read<'b>(
        &'b self,
        j: usize,
        rows: Range<usize>,
        buffer: &'b mut Vec<f64>,
    ) -> &'b [f64] {
        let fills = self.fills().map_or(&[][..], |fills| &fills.values[j]);
        if self.robust.is_none() && fills.is_empty() && self.effects.is_none() {
            return self.x.read(j, rows, buffer);
        }
        let mut values = self.x.read(j, rows.clone(), buffer).to_vec();
        self.subtract_effects(j, rows.clone(), &mut values);
        if let Some(robust) = &self.robust {
            for (t, x) in rows.clone().zip(&mut values) {
                *x = robust.clean(t, j, *x);
            }
        }
        let later = &fills[fills.partition_point(|&(t, _)| t < rows.start)..];
        for &(t, x) in later.iter().take_while(|(t, _)| *t < rows.end) {
            values[t - rows.start] = x - self.effect(t, j);
        }
        *buffer = values;
        buffer
    }

    /// The same data with each row multiplied by its scale, about the weighted mean.
    pub fn down_weighted(&self, scales: &[f64]) -> Self {
        let weights = scales.iter().enumerate().map(|(t, s)| s * self.weight(t)).collect();
        let (n, all) = (self.x.nrows(), RowWeights::new(weights, self.given));
        let weighted_mean = |buffer: &mut Vec<f64>, j: usize| match self.plain_sparse() {
            Some(x) => Moments::sparse(x, j, &all).mean,
            None => {
                Moments::weighted_mean(self.read(j, 0..n, buffer), &all.weights, self.center[j])
            }
        };
        // Residuals of covariates stay as they are, which keeps their degrees of freedom.
        let center = match self.effects {
            Some(_) => self.center.clone(),
            None => (0..self.x.ncols()).into_par_iter().map_init(Vec::new, weighted_mean).collect(),
        };
        let row_scale = scales.iter().enumerate().map(|(t, s)| s * self.weight(t).sqrt()).collect();
        Self { center, row_scale: Some(row_scale), ..self.clone() }
    }

    /// The table, if it is sparse and can be read as it is stored.
    fn plain_sparse(&self) -> Option<Compressed<'a>> {
        let is_plain = self.robust.is_none() && self.fills.is_none() && self.effects.is_none();
        match self.x {
            Table::Sparse(x) if is_plain => Some(x),
            _ => None,
        }
    }

    pub fn given(&self) -> Weighting<'a> {
        self.given
    }

    pub fn is_weighted(&self) -> bool {
        self.weights.is_some()
    }

    pub fn weight(&self, t: usize) -> f64 {
        self.weights.as_ref().map_or(1.0, |weights| weights[t])
    }

    /// The sum of the weights. Without covariates, so many equal rows hold as much information.
    pub fn total_weight(&self) -> f64 {
        self.weights.as_ref().map_or(self.x.nrows() as f64, |weights| weights.iter().sum())
    }

    /// The degrees of freedom of the covariance, and its divisor.
    pub fn freedom(&self) -> f64 {
        self.effects().map_or_else(|| self.total_weight() - 1.0, |effects| effects.design.freedom)
    }

    /// The number of plain rows whose covariance has as many degrees of freedom.
    pub fn observations(&self) -> f64 {
        self.freedom() + 1.0
    }

    /// The most eigenvalues of the covariance that the rows allow, missing values aside.
    pub fn dimensions(&self) -> usize {
        self.x.nrows() - 1 - self.covariate_rank()
    }

    /// The dimensions that the covariates take.
    pub fn covariate_rank(&self) -> usize {
        self.effects().map_or(0, |effects| effects.design.rank())
    }

    pub fn variances(&self) -> &[f64] {
        &self.variances
    }

    /// The same data with each column multiplied by its weight.
    pub fn weighted(&self, weights: &[f64]) -> Self {
        let column_scale =
            self.column_scale.iter().zip(weights).map(|(scale, weight)| scale * weight).collect();
        Self { column_scale, ..self.clone() }
    }

    /// The same data with each column divided by its unit, and by nothing else.
    pub fn in_units(&self, units: &[f64]) -> Self {
        Self { column_scale: reciprocals(units), ..self.clone() }
    }

    /// What each column is multiplied by.
    pub fn scales(&self) -> &[f64] {
        &self.column_scale
    }

    pub fn raw(&self) -> Table<'a> {
        self.x
    }

    pub fn shape(&self) -> (usize, usize) {
        self.x.shape()
    }

    pub fn center(&self) -> &[f64] {
        &self.center
    }

    /// The share of column `j` that is observed or filled.
    pub fn presence(&self, j: usize) -> f64 {
        match self.fills() {
            Some(fills) if !fills.values[j].is_empty() => 1.0,
            _ => self.presence[j],
        }
    }

    pub fn has_missing(&self) -> bool {
        (0..self.x.ncols()).any(|j| self.presence(j) < 1.0)
    }

    /// Calls `visit` with the position of each gap within the block `rows`.
    pub fn for_each_missing(&self, rows: Range<usize>, mut visit: impl FnMut(usize, usize)) {
        let mut buffer = Vec::new();
        for j in (0..self.x.ncols()).filter(|&j| self.presence(j) < 1.0) {
            for (t, x) in self.x.read(j, rows.clone(), &mut buffer).iter().enumerate() {
                if x.is_nan() {
                    visit(t, j);
                }
            }
        }
    }

    /// Writes the block `rows`, with zeros in the missing values.
    pub fn fill(&self, rows: Range<usize>, out: MatMut<'_, f64>) {
        self.fill_part(rows, 0..self.x.ncols(), out);
    }

    pub(crate) fn fill_part(
        &self,
        rows: Range<usize>,
        cols: impl Iterator<Item = usize>,
        mut out: MatMut<'_, f64>,
    ) {
        let mut buffer = Vec::new();
        for (k, j) in cols.enumerate() {
            let (center, scale) = (self.center[j], self.column_scale[j]);
            let target = column_mut(out.rb_mut(), k);
            for (z, x) in target.iter_mut().zip(self.read(j, rows.clone(), &mut buffer)) {
                *z = if x.is_nan() { 0.0 } else { (x - center) * scale };
            }
            if let Some(row_scale) = &self.row_scale {
                update_with(target, &row_scale[rows.clone()], |z, scale| z * scale);
            }
        }
    }

    /// All rows, with zeros in the missing values.
    pub fn to_matrix(&self, engine: &Engine) -> Result<Mat<f64>> {
        let mut all = engine.zeros(Need::Data, self.x.nrows(), self.x.ncols())?;
        column_panels(all.as_mut(), 64).into_par_iter().try_for_each(|(cols, panel)| {
            engine.check().map(|()| self.fill_part(0..self.x.nrows(), cols, panel))
        })?;
        Ok(all)
    }

    /// All rows of a sparse sample, still sparse. None if it is dense, or would be as large.
    pub fn centred(&self, engine: &Engine) -> Result<Option<Centred>> {
        // Cleaning the residuals of covariates changes the zeros too.
        let is_plain = self.presence.iter().all(|&share| share == 1.0)
            && (self.robust.is_none() || self.effects.is_none());
        // Each term and group takes a dense column on either side.
        let ((n, p), size) = (self.shape(), 1 + self.given.covariates.map_or(0, |all| all.size()));
        let (Table::Sparse(x), true) = (self.x, is_plain && (size == 1 || 2 * size < n.min(p)))
        else {
            return Ok(None);
        };
        let scales = self.row_scale.clone().unwrap_or_else(|| vec![1.0; n]);
        // Only a column that is mostly stored can have a mean far above its spread, which a late
        // subtraction would lose.
        let is_full = |j: usize| 2 * x.column(j, 0..n).len() >= n;
        let column = |j: usize| {
            if is_full(j) {
                let mut whole = Mat::zeros(n, 1);
                self.fill_part(0..n, j..j + 1, whole.as_mut());
                return whole.col_as_slice(0).iter().copied().enumerate().collect();
            }
            let clean =
                |t: usize, value: f64| self.robust.as_ref().map_or(value, |r| r.clean(t, j, value));
            x.column(j, 0..n)
                .map(|(t, value)| (t, clean(t, value) * self.column_scale[j] * scales[t]))
                .collect()
        };
        let coefficient = |j: usize, k: usize| match (k, self.effects()) {
            _ if is_full(j) => 0.0,
            (1.., Some(effects)) => effects.values[(k - 1, j)] * self.column_scale[j],
            _ => self.center[j] * self.column_scale[j],
        };
        let term = |t: usize, k: usize| match (k, self.given.covariates) {
            (1.., Some(covariates)) => scales[t] * covariates.entry(t, k - 1),
            _ => scales[t],
        };
        engine.afford_matrix(Need::Data, n + 2 * p, size)?;
        let (left, right) = (Mat::from_fn(n, size, term), Mat::from_fn(p, size, coefficient));
        Centred::new(engine, left, right, column).map(Some)
    }
}
