//! Fast passes over the input, for R's checks.

use extendr_api::prelude::*;
use unalce_core::checks::{self, Column};
use unalce_core::{combinations, lost_rows, never_together};

use crate::from_r::{self, Fields, Observations, Source};
use crate::session::{reply, run};
use crate::to_r;

#[extendr]
fn core_survey(x: Robj, session: List) -> List {
    reply(|| {
        let x = Observations::new(x);
        let x = x.table()?;
        let columns = run(&session, |engine| checks::columns(engine, x))?;
        let numbers = |get: fn(&Column) -> f64| columns.iter().map(get).collect_robj();
        let flags = |get: fn(&Column) -> bool| columns.iter().map(get).collect_robj();
        Ok(list!(
            count = numbers(|c| c.moments.count as f64),
            variance = numbers(|c| c.moments.variance),
            infinite = flags(|c| c.infinite),
            constant = flags(|c| c.constant),
            persistence = numbers(|c| c.autocorrelation),
            extreme_row = numbers(|c| (c.extreme.row + 1) as f64),
            extreme_size = numbers(|c| c.extreme.size),
            rebound = numbers(|c| c.extreme.rebound),
            extreme = numbers(|c| c.extreme.value),
            extreme_count = numbers(|c| c.extreme.count as f64),
            rest_low = numbers(|c| c.extreme.rest[0]),
            rest_high = numbers(|c| c.extreme.rest[1]),
            run_row = numbers(|c| (c.run.row + 1) as f64),
            run_length = numbers(|c| c.run.length as f64),
            copy_of = numbers(|c| c.copy_of.map_or(0, |j| j + 1) as f64)
        )
        .into())
    })
}

#[extendr]
fn core_flaw(covmat: Robj, session: List) -> List {
    reply(|| {
        let covmat = from_r::matrix(&covmat)?;
        Ok(match run(&session, |engine| checks::flaw(engine, covmat))? {
            Some((flaw, i, j)) => {
                list!(kind = format!("{flaw:?}"), at = [i as i32 + 1, j as i32 + 1]).into()
            }
            None => r!(NULL),
        })
    })
}

// The two variables of each pair in turn, for up to `most` pairs of these `columns`.
#[extendr]
fn core_never_together(x: Robj, options: List, session: List) -> List {
    reply(|| {
        let x = Observations::new(x);
        let (x, columns) = (x.table()?, options.positions("columns")?);
        let (compared, most) = (options.count("compared")?, options.count("most")?);
        let pairs = run(&session, |engine| never_together(engine, x, &columns, compared, most))?;
        to_r::integers(pairs.as_flattened().iter().map(|j| j + 1))
    })
}

#[extendr]
fn core_combinations(x: Robj, options: List, session: List) -> List {
    reply(|| {
        let x = Observations::new(x);
        let (x, columns) = (x.table()?, options.positions("columns")?);
        let found = run(&session, |engine| combinations(engine, x, &columns))?;
        to_r::integers(found.iter().map(|j| j + 1))
    })
}

#[extendr]
fn core_lost_rows(x: Robj, options: List, session: List) -> List {
    reply(|| {
        let x = Observations::new(x);
        let (x, columns) = (x.table()?, options.positions("columns")?);
        Ok((run(&session, |engine| lost_rows(engine, x, &columns))? as i32).into())
    })
}

#[extendr]
fn core_adjustment(input: List, session: List) -> List {
    reply(|| {
        let source = Source::new(&input)?;
        let (x, given) = (source.table()?, source.weighting());
        let found = run(&session, |engine| checks::adjustment(engine, x, given))?;
        let positions = |from_zero: &[usize]| to_r::integers(from_zero.iter().map(|k| k + 1));
        Ok(list!(
            center = to_r::doubles(&found.center)?,
            slopes = to_r::matrix(found.effects.as_ref())?,
            variances = to_r::doubles(&found.variances)?,
            undetermined = positions(&found.undetermined)?,
            exact = positions(&found.exact)?
        )
        .into())
    })
}

extendr_module! {
    mod checks;
    fn core_adjustment;
    fn core_lost_rows;
    fn core_combinations;
    fn core_never_together;
    fn core_survey;
    fn core_flaw;
}
