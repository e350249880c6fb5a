//! Building R values. A large vector that R cannot allocate is an error, not a jump.

use std::ffi::c_void;

use extendr_api::prelude::*;
use unalce_core::faer::{Mat, MatMut, MatRef};
use unalce_core::tuning::rank_estimate::{EigenvalueTest, RankEstimate};
use unalce_core::{Error, Estimate, Model, Need, Problem, Result};

type Sexp = *mut c_void;

/// Conventional. R's codes for its integer and double vectors.
const INTSXP: u32 = 13;
const REALSXP: u32 = 14;

extern "C" {
    static R_NilValue: Sexp;
    fn Rf_allocVector(kind: u32, len: isize) -> Sexp;
    fn R_tryCatchError(
        body: unsafe extern "C" fn(*mut c_void) -> Sexp,
        body_data: *mut c_void,
        handler: unsafe extern "C" fn(Sexp, *mut c_void) -> Sexp,
        handler_data: *mut c_void,
    ) -> Sexp;
}

fn allocate(kind: u32, len: usize) -> Result<Robj> {
    unsafe extern "C" fn attempt(request: *mut c_void) -> Sexp {
        let (kind, len) = *request.cast::<(u32, isize)>();
        Rf_allocVector(kind, len)
    }
    unsafe extern "C" fn give_up(_: Sexp, _: *mut c_void) -> Sexp {
        R_NilValue
    }
    let mut request = (kind, len as isize);
    // SAFETY: this is R's thread, and a failure jumps out of `attempt` alone, which owns nothing.
    let vector = unsafe {
        Robj::from_sexp(
            R_tryCatchError(attempt, (&raw mut request).cast(), give_up, std::ptr::null_mut())
                .cast(),
        )
    };
    if vector.is_null() {
        return Err(Error::Memory { need: Need::DenseResult, bytes: 8.0 * len as f64 });
    }
    Ok(vector)
}

/// A `rows` by `cols` matrix, every entry of which `write` must set.
pub fn written(
    rows: usize,
    cols: usize,
    write: impl FnOnce(MatMut<'_, f64>) -> Result<()>,
) -> Result<Robj> {
    let mut value = allocate(REALSXP, rows * cols)?;
    let entries = value.as_real_slice_mut().unwrap_or_default();
    write(MatMut::from_column_major_slice_mut(entries, rows, cols))?;
    value
        .set_attrib("dim", [rows as i32, cols as i32])
        .map_err(|error| Error::Internal(error.to_string()))?;
    Ok(value)
}

pub fn matrix(source: MatRef<'_, f64>) -> Result<Robj> {
    written(source.nrows(), source.ncols(), |mut out| {
        out.copy_from(source);
        Ok(())
    })
}

pub fn doubles(source: &[f64]) -> Result<Robj> {
    let mut value = allocate(REALSXP, source.len())?;
    value.as_real_slice_mut().unwrap_or_default().copy_from_slice(source);
    Ok(value)
}

pub fn integers(source: impl ExactSizeIterator<Item = usize>) -> Result<Robj> {
    let mut value = allocate(INTSXP, source.len())?;
    for (out, k) in value.as_integer_slice_mut().unwrap_or_default().iter_mut().zip(source) {
        *out = k as i32;
    }
    Ok(value)
}

/// What the core learnt about the input on the way.
pub struct InputFacts {
    pub center: Option<Vec<f64>>,
    pub slopes: Option<Mat<f64>>,
    /// The effective number of rows.
    pub observations: Option<f64>,
    pub imputation: Option<(usize, bool)>,
}

impl InputFacts {
    pub fn of(problem: &Problem<'_>) -> Self {
        Self {
            center: problem.center().map(<[f64]>::to_vec),
            slopes: problem.effects().cloned(),
            observations: problem.sample_size(),
            imputation: problem.imputation(),
        }
    }

    pub fn imputation(&self) -> Robj {
        let to_r = |(rank, converged)| list!(factors = rank as i32, converged = converged).into();
        self.imputation.map_or(r!(NULL), to_r)
    }
}

pub fn model(Model { loadings, residual }: &Model) -> Result<Robj> {
    Ok(list!(
        loadings = matrix(loadings.as_ref())?,
        starts = integers(residual.starts.iter().map(|&k| k as usize))?,
        rows = integers(residual.rows.iter().map(|&k| k as usize))?,
        values = doubles(&residual.values)?
    )
    .into())
}

pub fn estimate(estimate: &Estimate, facts: &InputFacts) -> Result<Robj> {
    let repair = match &estimate.repair {
        Some(done) => list!(
            floored = integers(done.floored.iter().map(|j| j + 1))?,
            shrunk = done.shrunk as i32,
            shrinkage = done.shrinkage,
            kept = done.kept
        )
        .into(),
        None => r!(NULL),
    };
    Ok(list!(
        model = model(&estimate.model)?,
        repair = repair,
        distance = estimate.distance,
        scaled_distance = estimate.scaled_distance,
        observations = facts.observations,
        center = facts.center.as_deref().map_or(Ok(r!(NULL)), doubles)?,
        slopes = facts.slopes.as_ref().map_or(Ok(r!(NULL)), |all| matrix(all.as_ref()))?,
        imputation = facts.imputation()
    )
    .into())
}

pub fn count(count: &RankEstimate) -> Robj {
    let numbers = |get: fn(&EigenvalueTest) -> f64| count.tests.iter().map(get).collect_robj();
    list!(
        rank = count.rank as i32,
        local = count.local as i32,
        next_gap = count.next_gap,
        persistence = count.autocorrelation(),
        autocorrelations = count.dependence.autocorrelations.clone(),
        eigenvalue = numbers(|test| test.value),
        noise = numbers(|test| test.edge),
        level = numbers(|test| test.level)
    )
    .into()
}
