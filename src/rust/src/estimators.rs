//! From input and options to fits.

use extendr_api::prelude::*;
use unalce_core::poet::{self, Rank, Rule, Target};
use unalce_core::risk::{self, Forecast, HalfLives};
use unalce_core::tuning::criteria::{self, Criterion};
use unalce_core::tuning::path::{Path, Point};
use unalce_core::unalce::{self, Outcome, Selection};
use unalce_core::{Engine, Problem, Result};

use crate::from_r::{self, stopping, storage, Fields, Observations, Source};
use crate::pairs::discoveries_to_r;
use crate::session::{reply, run};
use crate::to_r::{self, InputFacts};

/// Runs `job` on the problem that `input` describes.
fn on_problem<T: Send>(
    input: &List,
    session: &List,
    job: impl FnOnce(&Engine, &Problem<'_>) -> Result<T> + Send,
) -> Result<(T, InputFacts)> {
    let source = Source::new(input)?;
    let (source, imputation) = (source.input()?, from_r::imputation(input, session)?);
    let (standardize, storage) = (input.flag("scale")?, storage(session)?);
    run(session, |engine| {
        let problem = imputation.problem(engine, source, standardize, storage)?;
        Ok((job(engine, &problem)?, InputFacts::of(&problem)))
    })
}

/// With a `criterion`, `rank` is the most that it may choose.
fn poet_rank(options: &List, session: &List) -> Result<Rank> {
    let rank = options.count("rank")?;
    let by = |criterion| Rank::By(criterion, rank);
    options.choice(
        "criterion",
        &[
            ("given", Rank::Given(rank)),
            ("unalce", Rank::Unalce(stopping(session)?)),
            ("ic1", by(Criterion::Information(0))),
            ("ic2", by(Criterion::Information(1))),
            ("ic3", by(Criterion::Information(2))),
            ("er", by(Criterion::EigenvalueRatio)),
            ("gr", by(Criterion::GrowthRatio)),
            ("ed", by(Criterion::EdgeDistribution)),
        ],
    )
}

fn unalce_options(options: &List, session: &List) -> Result<unalce::Options> {
    let selection = match (options.optional("rank")?, options.folds()?) {
        (Some(rank), _) => Selection::Rank(rank as usize),
        (_, Some(folds)) => Selection::CrossValidation(folds),
        _ => options.choice("select", &[("noise", Selection::Noise), ("mc", Selection::Mc)])?,
    };
    Ok(unalce::Options {
        psi: options.numbers("psi")?,
        rho: options.numbers("rho")?,
        selection,
        unshrink: options.number("unshrink")?,
        variant: from_r::variant(options)?,
        ensure_pd: options.flag("ensure_pd")?,
        stopping: stopping(session)?,
    })
}

fn path_to_r(path: Path) -> Robj {
    let numbers = |get: fn(&Point) -> f64| {
        let number =
            |point: &Option<Result<Point>>| point.iter().flatten().next().map_or(f64::NAN, get);
        path.points.iter().map(number).collect_robj()
    };
    let errors = path.points.iter().map(|point| match point {
        Some(Err(error)) => error.to_string(),
        _ => String::new(),
    });
    list!(
        rank = numbers(|point| point.rank as f64),
        theta = numbers(|point| point.theta),
        pairs = numbers(|point| point.pairs as f64),
        mc = numbers(|point| point.mc),
        gap = numbers(|point| point.gap),
        converged = numbers(|point| f64::from(point.converged)),
        error = errors.collect_robj(),
        best = path.best().ok().map(|at| at as i32 + 1),
        psi = path.psi,
        rho = path.rho,
        held_out = path.held_out.map_or(r!(NULL), Robj::from)
    )
    .into()
}

fn outcome_to_r(outcome: Outcome) -> Robj {
    r!(match outcome {
        Outcome::Interior => "interior",
        Outcome::Boundary => "boundary",
        Outcome::Unconverged => "unconverged",
        Outcome::LargeSet => "large_set",
        Outcome::Unbounded => "unbounded",
    })
}

fn fit_to_r(fit: unalce::Fit, facts: &InputFacts) -> Result<Robj> {
    Ok(list!(
        estimate = to_r::estimate(&fit.estimate, facts)?,
        psi = fit.penalty.psi,
        rho = fit.penalty.rho,
        base_rank = fit.base_rank as i32,
        objective = fit.objective,
        gap = fit.gap,
        converged = fit.converged,
        iterations = fit.iterations as i32,
        count = fit.count.as_ref().map_or(r!(NULL), to_r::count),
        discoveries = fit.discoveries.map_or(Ok(r!(NULL)), discoveries_to_r)?,
        maximum = fit.outcome.map_or(r!(NULL), outcome_to_r),
        path = fit.path.map_or(r!(NULL), path_to_r)
    )
    .into())
}

#[extendr]
fn core_risk(x: Robj, options: List, session: List) -> List {
    reply(|| {
        let x = Observations::new(x);
        let (x, storage, stopping) = (x.table()?, storage(&session)?, stopping(&session)?);
        let half_lives = HalfLives {
            volatility: options.number("volatility")?,
            correlation: options.number("correlation")?,
        };
        let tradable = options.positions("tradable")?;
        let Forecast {
            fit,
            calibration,
            hedged,
            cash,
            screened,
            center,
            observations,
            activity,
            imputation,
        } = run(&session, |engine| {
            risk::forecast(engine, x, &tradable, half_lives, storage, stopping)
        })?;
        let facts = InputFacts {
            center: Some(center),
            slopes: None,
            observations: Some(observations),
            imputation,
        };
        Ok(list!(
            fit = fit_to_r(fit, &facts)?,
            calibration = list!(variance = calibration.variance, ratio = calibration.ratio),
            allowance = calibration.loadings,
            hedged = to_r::integers(hedged.iter().map(|j| j + 1))?,
            cash = to_r::integers(cash.iter().map(|j| j + 1))?,
            screened = to_r::integers(screened.iter().map(|j| j + 1))?,
            activity = activity
        )
        .into())
    })
}

#[extendr]
fn core_unalce(input: List, options: List, session: List) -> List {
    reply(|| {
        let options = unalce_options(&options, &session)?;
        let (fit, facts) =
            on_problem(&input, &session, |engine, problem| unalce::fit(engine, problem, &options))?;
        fit_to_r(fit, &facts)
    })
}

#[extendr]
fn core_path(input: List, options: List, session: List) -> List {
    reply(|| {
        let options = unalce_options(&options, &session)?;
        let (path, facts) = on_problem(&input, &session, |engine, problem| {
            unalce::path(engine, problem, &options)
        })?;
        Ok(list!(path = path_to_r(path), imputation = facts.imputation()).into())
    })
}

#[extendr]
fn core_poet(input: List, options: List, session: List) -> List {
    reply(|| {
        let rules = [
            ("soft", Rule::Soft),
            ("hard", Rule::Hard),
            ("scad", Rule::Scad),
            ("alasso", Rule::AdaptiveLasso),
        ];
        let targets = [
            ("adaptive", Target::Adaptive),
            ("correlation", Target::Correlation),
            ("constant", Target::Constant),
        ];
        let options = poet::Options {
            rank: poet_rank(&options, &session)?,
            rule: options.choice("threshold", &rules)?,
            target: options.choice("target", &targets)?,
            constants: options.numbers("constants")?,
            folds: options.folds()?,
            safe: options.flag("safe")?,
            ensure_pd: options.flag("ensure_pd")?,
        };
        let (fit, facts) =
            on_problem(&input, &session, |engine, problem| poet::fit(engine, problem, &options))?;
        let estimate = to_r::estimate(&fit.estimate, &facts)?;
        let losses = fit.losses.map_or(r!(NULL), Robj::from);
        Ok(list!(estimate = estimate, constant = fit.constant, losses = losses).into())
    })
}

#[extendr]
fn core_criteria(input: List, max_rank: i32, session: List) -> List {
    reply(|| {
        let stopping = stopping(&session)?;
        let ((found, (default, groups)), facts) =
            on_problem(&input, &session, |engine, problem| {
                let (found, _) = criteria::estimate(engine, problem, max_rank as usize)?;
                Ok((found, unalce::default_rank(engine, problem, stopping)?))
            })?;
        let [ic1, ic2, ic3] = found.information.map(|rank| rank as i32);
        let (er, gr) = (found.eigenvalue_ratio as i32, found.growth_ratio as i32);
        let ed = found.edge_distribution.map(|rank| rank as i32);
        let own = default as i32;
        let ranks = list!(unalce = own, ic1 = ic1, ic2 = ic2, ic3 = ic3, er = er, gr = gr, ed = ed);
        Ok(list!(ranks = ranks, groups = groups as i32, imputation = facts.imputation()).into())
    })
}

#[extendr]
fn core_eigenvalues(input: List, count: i32, session: List) -> List {
    reply(|| {
        let (values, _) = on_problem(&input, &session, |engine, problem| {
            criteria::eigenvalues(engine, problem, count as usize)
        })?;
        Ok(values.into())
    })
}

#[extendr]
fn core_unexplained(input: List, model: List, session: List) -> List {
    reply(|| {
        let model = from_r::model(&model)?;
        let measure = |engine: &Engine, problem: &Problem<'_>| {
            model.unexplained_correlations(engine, problem)
        };
        Ok(on_problem(&input, &session, measure)?.0.to_vec().into())
    })
}

// With `determinant`, also the logarithm of that of the sample correlations, or NULL if it is zero.
#[extendr]
fn core_discrepancy(input: List, model: List, options: List, session: List) -> List {
    reply(|| {
        let (model, determinant) = (from_r::model(&model)?, options.flag("determinant")?);
        let ((trace, volume, variances), _) = on_problem(&input, &session, |engine, problem| {
            let volume = determinant.then(|| problem.log_determinant(engine)).transpose()?;
            Ok((model.relative_trace(engine, problem)?, volume.flatten(), problem.variances()))
        })?;
        let volume = volume.map_or(r!(NULL), Robj::from);
        Ok(list!(trace = trace, log_determinant = volume, variances = variances).into())
    })
}

extendr_module! {
    mod estimators;
    fn core_discrepancy;
    fn core_unalce;
    fn core_risk;
    fn core_path;
    fn core_poet;
    fn core_criteria;
    fn core_eigenvalues;
    fn core_unexplained;
}
