//! Chooses the hot functions, and groups those that call each other most into shards.

use std::cmp::Reverse;
use std::collections::HashMap;

use laneway_llvm::shards::Symbol;

use super::index::{Index, Place};

/// The hot functions executed this share of the instructions. In the others, our passes cannot pay.
const COVERAGE: f64 = 0.999;

/// Functions that go to one shard.
#[derive(Default)]
struct Cluster {
    members: Vec<Place>,
    instructions: u64,
}

/// The members of each hot shard. One has over `shard_size` instructions only if it cannot be divided.
pub fn hot_shards(index: &Index, shard_size: u64) -> Vec<Vec<Symbol>> {
    let mut clusters = cluster(index, &hot_functions(index), shard_size);
    clusters.sort_by_key(|it| Reverse(it.instructions));
    let mut shards: Vec<Cluster> = Vec::new();
    for cluster in clusters {
        match shards.iter_mut().find(|it| it.instructions + cluster.instructions <= shard_size) {
            Some(shard) => shard.absorb(cluster),
            None => shards.push(cluster),
        }
    }
    let symbols =
        |it: Cluster| it.members.into_iter().filter_map(|it| index.at(it).symbol).collect();
    shards.into_iter().map(symbols).collect()
}

/// Whether it can leave its file.
pub fn is_movable(index: &Index, place: Place) -> bool {
    index.is_live(place) && index.group(place).iter().all(|&it| !index.at(it).stays_home)
}

/// The hottest first.
fn hot_functions(index: &Index) -> Vec<Place> {
    let mut ran =
        Vec::from_iter(index.functions().filter_map(|it| Some((it, index.heat(it)?.work))));
    ran.sort_by(|a, b| b.1.total_cmp(&a.1));
    let mut uncovered = COVERAGE * ran.iter().map(|it| it.1).sum::<f64>();
    let is_needed = |&(_, work): &(Place, f64)| {
        uncovered -= work;
        uncovered + work > 0.0
    };
    ran.into_iter()
        .take_while(is_needed)
        .map(|it| it.0)
        .filter(|&it| is_movable(index, it))
        .collect()
}

/// Joins the two ends of each call, the most frequent first, as in Pettis and Hansen's "Profile Guided
/// Code Positioning".
fn cluster(index: &Index, hot: &[Place], most_instructions: u64) -> Vec<Cluster> {
    let (mut clusters, mut cluster_of) = (Vec::new(), HashMap::new());
    for &function in hot {
        if !cluster_of.contains_key(&function) {
            let members = index.group(function);
            cluster_of.extend(members.iter().map(|&it| (it, clusters.len())));
            clusters.push(Cluster { instructions: index.instructions(&members), members });
        }
    }
    let mut calls = Vec::new();
    for &caller in hot {
        let made = index.heat(caller).into_iter().flat_map(|it| &it.calls);
        calls.extend(
            made.filter_map(|it| Some((Reverse(it.count), caller, index.home(it.callee)?))),
        );
    }
    calls.sort_unstable();
    for (_, caller, callee) in calls {
        let (Some(&one), Some(&other)) = (cluster_of.get(&caller), cluster_of.get(&callee)) else {
            continue;
        };
        if one != other
            && clusters[one].instructions + clusters[other].instructions <= most_instructions
        {
            let mut pair = [one, other];
            pair.sort_by_key(|&it| clusters[it].members.len());
            let smaller = std::mem::take(&mut clusters[pair[0]]);
            cluster_of.extend(smaller.members.iter().map(|&it| (it, pair[1])));
            clusters[pair[1]].absorb(smaller);
        }
    }
    clusters.retain(|it| !it.members.is_empty());
    clusters
}

impl Cluster {
    fn absorb(&mut self, other: Self) {
        self.members.extend(other.members);
        self.instructions += other.instructions;
    }
}
