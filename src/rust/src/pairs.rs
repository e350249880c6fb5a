//! Tests of the residual correlations.

use extendr_api::prelude::*;
use unalce_core::pairs::{Discoveries, Pair, PairTest};
use unalce_core::Result;

use crate::from_r::{self, Fields, Source};
use crate::session::{reply, run};
use crate::to_r;

fn pairs_to_r(pairs: Option<Vec<Pair>>) -> Result<Robj> {
    let Some(pairs) = pairs else { return Ok(r!(NULL)) };
    let numbers = |get: fn(&Pair) -> f64| to_r::doubles(&pairs.iter().map(get).collect::<Vec<_>>());
    Ok(list!(
        row = to_r::integers(pairs.iter().map(|pair| pair.row + 1))?,
        column = to_r::integers(pairs.iter().map(|pair| pair.column + 1))?,
        correlation = numbers(|pair| pair.correlation)?,
        statistic = numbers(|pair| pair.statistic)?,
        p_value = numbers(|pair| pair.p_value)?,
        q_value = numbers(|pair| pair.q_value)?
    )
    .into())
}

fn census_to_r(census: Option<[usize; 2]>) -> Result<Robj> {
    census.map_or(Ok(r!(NULL)), |counts| to_r::integers(counts.into_iter()))
}

pub fn discoveries_to_r(Discoveries { model, pairs, census }: Discoveries) -> Result<Robj> {
    let (significant, census) = (pairs_to_r(Some(pairs))?, census_to_r(census)?);
    Ok(list!(model = to_r::model(&model)?, significant = significant, census = census).into())
}

// The tests of the non-zeros of `S`, and with an `fdr` those of all significant pairs.
#[extendr]
fn core_pairs(input: List, model: List, options: List, session: List) -> List {
    reply(|| {
        let (source, model) = (Source::new(&input)?, from_r::model(&model)?);
        let (input, fdr) = (source.input()?, options.optional("fdr")?);
        let (nonzeros, significant, census) = run(&session, |engine| {
            let test = PairTest::of(engine, input, &model)?;
            let significant = fdr.map(|fdr| test.significant(engine, fdr)).transpose()?;
            Ok((test.nonzeros(&model.residual), significant, test.census()))
        })?;
        let (nonzeros, significant) = (pairs_to_r(Some(nonzeros))?, pairs_to_r(significant)?);
        let census = census_to_r(census)?;
        Ok(list!(nonzeros = nonzeros, significant = significant, census = census).into())
    })
}

extendr_module! {
    mod pairs;
    fn core_pairs;
}
