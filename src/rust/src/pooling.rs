//! Moments of data that comes in parts.

use extendr_api::prelude::*;
use unalce_core::{Result, Scatter};

use crate::from_r::{self, Fields, Observations};
use crate::session::{reply, run};
use crate::to_r;

fn scatter_to_r(scatter: Scatter) -> Result<Robj> {
    let products = to_r::matrix(scatter.products.as_ref())?;
    Ok(list!(count = scatter.count, center = scatter.center, products = products).into())
}

#[extendr]
fn core_scatter(x: Robj, session: List) -> List {
    reply(|| {
        let x = Observations::new(x);
        let x = x.table()?;
        scatter_to_r(run(&session, |engine| Scatter::of(engine, x))?)
    })
}

#[extendr]
fn core_merge(first: List, second: List, session: List) -> List {
    reply(|| {
        let held = [first.field("products")?, second.field("products")?];
        let products = [from_r::matrix(&held[0])?, from_r::matrix(&held[1])?];
        let counts = [first.number("count")?, second.number("count")?];
        let centers = [first.numbers("center")?, second.numbers("center")?];
        scatter_to_r(run(&session, |engine| {
            Scatter::merged(engine, [0, 1].map(|k| (counts[k], &centers[k][..], products[k])))
        })?)
    })
}

extendr_module! {
    mod pooling;
    fn core_scatter;
    fn core_merge;
}
