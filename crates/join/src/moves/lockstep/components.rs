//! The strongly connected components of a graph, in topological order.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// The components of the graph with these successors, in topological order.
/// Where there is a choice, lower nodes come first, within a component too.
pub fn components(successors: &[Vec<usize>]) -> Vec<Vec<usize>> {
    let component_of = tarjan(successors);
    let count = component_of.iter().max().map_or(0, |last| last + 1);
    let mut members = vec![Vec::new(); count];
    let mut waiting_for = vec![0; count];
    let leaving = |node: usize| {
        let component_of = &component_of;
        successors[node]
            .iter()
            .map(move |&next| component_of[next])
            .filter(move |&next| next != component_of[node])
    };
    for node in 0..successors.len() {
        members[component_of[node]].push(node);
        leaving(node).for_each(|next| waiting_for[next] += 1);
    }
    let free = (0..count).filter(|&component| waiting_for[component] == 0);
    let mut ready: BinaryHeap<_> = free.map(|component| Reverse(members[component][0])).collect();
    let mut order = Vec::with_capacity(count);
    while let Some(Reverse(first)) = ready.pop() {
        let component = std::mem::take(&mut members[component_of[first]]);
        for next in component.iter().flat_map(|&node| leaving(node)) {
            waiting_for[next] -= 1;
            if waiting_for[next] == 0 {
                ready.push(Reverse(members[next][0]));
            }
        }
        order.push(component);
    }
    order
}

/// The component of each node, by Tarjan's algorithm with its own stack.
fn tarjan(successors: &[Vec<usize>]) -> Vec<usize> {
    const NONE: usize = usize::MAX;
    let nodes = successors.len();
    let mut arrival = vec![NONE; nodes];
    let mut low = vec![NONE; nodes];
    let mut component_of = vec![NONE; nodes];
    let mut arrivals = 0;
    let mut components = 0;
    let mut unassigned = Vec::new();
    for start in 0..nodes {
        let mut path = Vec::from_iter((arrival[start] == NONE).then_some((start, 0)));
        while let Some((node, edge)) = path.pop() {
            if edge == 0 {
                (arrival[node], low[node]) = (arrivals, arrivals);
                arrivals += 1;
                unassigned.push(node);
            }
            if let Some(&next) = successors[node].get(edge) {
                path.push((node, edge + 1));
                if arrival[next] == NONE {
                    path.push((next, 0));
                } else if component_of[next] == NONE {
                    low[node] = low[node].min(arrival[next]);
                }
                continue;
            }
            if low[node] == arrival[node] {
                while let Some(member) =
                    unassigned.pop_if(|member| arrival[*member] >= arrival[node])
                {
                    component_of[member] = components;
                }
                components += 1;
            } else if let Some(&(parent, _)) = path.last() {
                low[parent] = low[parent].min(low[node]);
            }
        }
    }
    component_of
}
