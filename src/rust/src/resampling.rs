//! Bootstrap replicates of a fit's loadings.

use extendr_api::prelude::*;
use unalce_core::bootstrap::{Bootstrap, Method};
use unalce_core::{Penalty, Result};

use crate::from_r::{self, Fields, Source};
use crate::session::{reply, run};
use crate::to_r;

fn method(options: &List) -> Result<Method> {
    Ok(match options.field("kind")?.as_str() {
        Some("components") => Method::Components,
        _ => Method::Unalce {
            penalty: Penalty { psi: options.number("psi")?, rho: options.number("rho")? },
            unshrink: options.number("unshrink")?,
            variant: from_r::variant(options)?,
            rank: options.count("rank")?,
            fixed_rank: options.flag("fixed_rank")?,
        },
    })
}

#[extendr]
fn core_bootstrap(input: List, loadings: Robj, options: List, counts: Robj, session: List) -> List {
    reply(|| {
        let source = Source::new(&input)?;
        let bootstrap = Bootstrap {
            x: source.table()?,
            weighting: source.weighting(),
            standardize: input.flag("scale")?,
            storage: from_r::storage(&session)?,
            method: method(&options)?,
            imputation: from_r::imputation(&input, &session)?,
            loadings: from_r::matrix(&loadings)?,
        };
        let counts = from_r::matrix(&counts)?;
        let found = run(&session, |engine| bootstrap.replicates(engine, counts))?;
        let matrices = found.iter().flatten().map(|found| {
            Ok(list!(
                loadings = to_r::matrix(found.loadings.as_ref())?,
                sds = to_r::doubles(&found.sds)?
            )
            .into())
        });
        Ok(List::from_values(matrices.collect::<Result<Vec<Robj>>>()?).into())
    })
}

extendr_module! {
    mod resampling;
    fn core_bootstrap;
}
