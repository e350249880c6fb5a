//! What is computed from a fitted model.

use extendr_api::prelude::*;
use unalce_core::faer::MatMut;
use unalce_core::rotation::{rotate, Criterion};
use unalce_core::Scoring::{self, Bartlett, Ols, Thompson};
use unalce_core::{Engine, Error, Errors, Model, Need, Result, Sparse};

use crate::from_r::{self, Fields, Observations, RowMeans, Source};
use crate::session::{reply, run};
use crate::to_r;

type Writer = fn(&Model, &Engine, MatMut<'_, f64>) -> Result<()>;

#[extendr]
fn core_dense(model: List, options: List, session: List) -> List {
    reply(|| {
        let writers: [(&str, Writer); 3] = [
            ("common", Model::write_common),
            ("total", Model::write_total),
            ("inverse", Model::write_inverse),
        ];
        let (model, write) = (from_r::model(&model)?, options.choice("part", &writers)?);
        let bytes = 8.0 * (model.dim() as f64).powi(2);
        if bytes > session.number("max_memory")? {
            return Err(Error::Memory { need: Need::DenseResult, bytes });
        }
        to_r::written(model.dim(), model.dim(), |out| {
            run(&session, |engine| write(&model, engine, out))
        })
    })
}

#[extendr]
fn core_solve(model: List, rhs: Robj, session: List) -> List {
    reply(|| {
        let (model, rhs) = (from_r::model(&model)?, from_r::matrix(&rhs)?);
        to_r::matrix(run(&session, |engine| model.solve(engine, rhs))?.as_ref())
    })
}

#[extendr]
fn core_times(model: List, vectors: Robj, session: List) -> List {
    reply(|| {
        let (model, vectors) = (from_r::model(&model)?, from_r::matrix(&vectors)?);
        to_r::matrix(run(&session, |engine| model.times(engine, vectors))?.as_ref())
    })
}

#[extendr]
fn core_min_variance(model: List, bounds: List, session: List) -> List {
    reply(|| {
        let (model, lower, upper) =
            (from_r::model(&model)?, bounds.numbers("lower")?, bounds.numbers("upper")?);
        Ok(run(&session, |engine| model.min_variance(engine, &lower, &upper))?.into())
    })
}

#[extendr]
fn core_colour(model: List, normals: Robj, session: List) -> List {
    reply(|| {
        let (model, normals) = (from_r::model(&model)?, from_r::matrix(&normals)?);
        to_r::matrix(run(&session, |engine| model.colour(engine, normals))?.as_ref())
    })
}

#[extendr]
fn core_log_determinant(model: List, session: List) -> List {
    reply(|| {
        let model = from_r::model(&model)?;
        Ok(run(&session, |engine| model.log_determinant(engine))?.into())
    })
}

#[extendr]
fn core_scores(model: List, x: Robj, options: List, session: List) -> List {
    reply(|| {
        let (x, means) = (Observations::new(x), RowMeans::new(&options)?);
        let (model, x, means) = (from_r::model(&model)?, x.table()?, means.means()?);
        let (method, axes) = (scoring(&options)?, options.field("axes")?);
        let (axes, error_axes) = (from_r::matrix(&axes)?, options.field("error_axes")?);
        let errors = match error_axes.is_null() {
            true => None,
            false => Some(Errors {
                axes: from_r::matrix(&error_axes)?,
                chance: Sparse { values: options.numbers("chance")?, ..model.residual.clone() },
            }),
        };
        let found =
            run(&session, |engine| model.scores(engine, x, means, method, axes, errors.as_ref()))?;
        Ok(list!(
            scores = to_r::matrix(found.values.as_ref())?,
            undetermined = to_r::matrix(found.undetermined.as_ref())?,
            errors = to_r::matrix(found.errors.as_ref())?
        )
        .into())
    })
}

fn scoring(options: &List) -> Result<Scoring> {
    options.choice("method", &[("bartlett", Bartlett), ("thompson", Thompson), ("ols", Ols)])
}

#[extendr]
fn core_shrinkage(model: List, input: List, options: List, session: List) -> List {
    reply(|| {
        let (model, source, method) =
            (from_r::model(&model)?, Source::new(&input)?, scoring(&options)?);
        let (x, given) = (source.table()?, source.weighting());
        let found = run(&session, |engine| model.shrinkage(engine, x, given, method))?;
        Ok(list!(
            rescaling = to_r::matrix(found.rescaling.as_ref())?,
            widening = to_r::matrix(found.widening.as_ref())?,
            without_gap = found.without_gap as i32
        )
        .into())
    })
}

#[extendr]
fn core_effects_on_factors(model: List, effects: Robj, session: List) -> List {
    reply(|| {
        let (model, effects) = (from_r::model(&model)?, from_r::matrix(&effects)?);
        to_r::matrix(run(&session, |engine| model.effects_on_factors(engine, effects))?.as_ref())
    })
}

#[extendr]
fn core_log_densities(model: List, x: Robj, means: List, session: List) -> List {
    reply(|| {
        let (x, means) = (Observations::new(x), RowMeans::new(&means)?);
        let (model, x, means) = (from_r::model(&model)?, x.table()?, means.means()?);
        to_r::doubles(&run(&session, |engine| model.log_densities(engine, x, means))?)
    })
}

#[extendr]
fn core_expected(model: List, x: Robj, means: List, session: List) -> List {
    reply(|| {
        let (x, means) = (Observations::new(x), RowMeans::new(&means)?);
        let (model, x, means) = (from_r::model(&model)?, x.table()?, means.means()?);
        to_r::doubles(&run(&session, |engine| model.expected_missing(engine, x, means))?)
    })
}

#[extendr]
fn core_rotate(loadings: Robj, options: List, session: List) -> List {
    reply(|| {
        let held = [options.field("target")?, options.field("start")?];
        let [target, start] = held.each_ref().map(|part| from_r::matrix(part).ok());
        let methods = [
            ("varimax", Criterion::Varimax),
            ("promax", Criterion::Promax),
            ("oblimin", Criterion::Oblimin),
        ];
        let criterion = match target {
            Some(target) => Criterion::Target { target, oblique: options.flag("oblique")? },
            None => options.choice("method", &methods)?,
        };
        let loadings = from_r::matrix(&loadings)?;
        let found = run(&session, |engine| rotate(engine, loadings, criterion, start))?;
        Ok(list!(matrix = to_r::matrix(found.matrix.as_ref())?, converged = found.converged).into())
    })
}

#[extendr]
fn core_shares(model: List, options: List, session: List) -> List {
    reply(|| {
        let weights: Vec<f64> = options.numbers("units")?.iter().map(|unit| unit.recip()).collect();
        let Model { loadings, residual } = from_r::model(&model)?;
        let model = Model::in_units(loadings.as_ref(), residual, &weights);
        let shares = run(&session, |engine| model.shares(engine))?;
        Ok(list!(
            latent_variance = shares.latent_variance,
            residual_covariance = shares.residual_covariance,
            nonzero = shares.nonzero
        )
        .into())
    })
}

extendr_module! {
    mod methods;
    fn core_dense;
    fn core_solve;
    fn core_times;
    fn core_min_variance;
    fn core_colour;
    fn core_log_determinant;
    fn core_scores;
    fn core_shrinkage;
    fn core_effects_on_factors;
    fn core_log_densities;
    fn core_expected;
    fn core_rotate;
    fn core_shares;
}
