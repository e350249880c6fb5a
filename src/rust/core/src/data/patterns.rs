//! Where the values are missing.

use std::collections::BTreeMap;

use rayon::prelude::*;

use crate::data::Table;
use crate::engine::Engine;
use crate::error::{Need, Result};

/// Derived. A missing cell is listed by its pattern and by its column, and may get a fill.
const BYTES_PER_CELL: f64 = 24.0;

/// The rows of a table, grouped by the columns that they lack. All lists ascend.
#[derive(Clone)]
pub struct Patterns {
    /// For each pattern, its rows and the columns that they lack.
    pub rows: Vec<Vec<usize>>,
    pub missing: Vec<Vec<u32>>,
    /// For each column, the patterns that lack it.
    pub lacking: Vec<Vec<u32>>,
}

impl Patterns {
    pub fn of(engine: &Engine, x: Table<'_>) -> Result<Self> {
        let ((n, p), mut buffer) = (x.shape(), Vec::new());
        let mut by_row = vec![Vec::new(); n];
        let (mut missing, mut afforded) = (0_usize, 0);
        for j in 0..p {
            engine.check()?;
            let cells = by_row.iter_mut().zip(x.read(j, 0..n, &mut buffer));
            for (row, _) in cells.filter(|(_, value)| value.is_nan()) {
                row.push(j as u32);
                missing += 1;
            }
            if missing > afforded {
                afforded = 2 * missing;
                engine.afford(Need::Data, BYTES_PER_CELL * missing as f64)?;
            }
        }
        let mut rows_with: BTreeMap<Vec<u32>, Vec<usize>> = BTreeMap::new();
        for (t, missing) in by_row.into_iter().enumerate() {
            rows_with.entry(missing).or_default().push(t);
        }
        let (missing, rows) = rows_with.into_iter().unzip();
        Ok(Self { rows, missing, lacking: vec![Vec::new(); p] }.only(|_| true))
    }

    /// The same groups of rows, as if only the columns that are `kept` lacked anything.
    pub fn only(mut self, kept: impl Fn(usize) -> bool) -> Self {
        self.lacking.iter_mut().for_each(Vec::clear);
        for (g, missing) in (0..).zip(&mut self.missing) {
            missing.retain(|&j| kept(j as usize));
            missing.iter().for_each(|&j| self.lacking[j as usize].push(g));
        }
        self
    }

    /// The columns that pattern `g` has.
    pub fn observed(&self, g: usize) -> Vec<usize> {
        complement(&self.missing[g], self.lacking.len()).collect()
    }

    /// The patterns that lack both columns.
    pub fn lacking_both(&self, i: usize, j: usize) -> impl Iterator<Item = usize> + '_ {
        let mut others = self.lacking[j].iter().peekable();
        let shared = move |&g: &u32| {
            while others.next_if(|&&other| other < g).is_some() {}
            (others.peek() == Some(&&g)).then_some(g as usize)
        };
        self.lacking[i].iter().filter_map(shared)
    }
}

/// The numbers below `len` that the ascending `list` does not have.
pub fn complement(list: &[u32], len: usize) -> impl Iterator<Item = usize> + '_ {
    let mut listed = list.iter().peekable();
    (0..len).filter(move |&k| listed.next_if(|&&at| at as usize == k).is_none())
}

/// The first `most` pairs of these `columns` that share fewer than two rows.
pub fn never_together(
    engine: &Engine,
    x: Table<'_>,
    columns: &[usize],
    most: usize,
) -> Result<Vec<[usize; 2]>> {
    let bits = |buffer: &mut Vec<f64>, &j: &usize| -> Vec<u64> {
        let word = |run: &[f64]| run.iter().fold(0, |word, x| word << 1 | u64::from(!x.is_nan()));
        x.read(j, 0..x.nrows(), buffer).chunks(64).map(word).collect()
    };
    let seen: Vec<Vec<u64>> = columns.par_iter().map_init(Vec::new, bits).collect();
    let shared = |a: usize, b: usize| -> usize {
        seen[a].iter().zip(&seen[b]).map(|(a, b)| (a & b).count_ones() as usize).sum()
    };
    let counts: Vec<usize> = (0..columns.len()).map(|a| shared(a, a)).collect();
    let (fewest, mut found) = (counts.iter().copied().min().unwrap_or(0), Vec::new());
    let could_miss = |one: usize, other: usize| one + other < x.nrows() + 2;
    for b in (0..columns.len()).filter(|&b| could_miss(counts[b], fewest)) {
        engine.check()?;
        let apart = (0..b).filter(|&a| could_miss(counts[a], counts[b]) && shared(a, b) < 2);
        found.extend(apart.map(|a| [columns[a], columns[b]]).take(most - found.len()));
    }
    Ok(found)
}
