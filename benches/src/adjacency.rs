//! The plain triangle count on adjacency arrays.

/// For each vertex, its greater out-neighbours.
pub struct Adjacency {
    starts: Vec<u32>,
    neighbours: Vec<u32>,
}

impl Adjacency {
    /// The index for `e(a, b), e(b, c), e(a, c), a < b, b < c`, with vertices numbered densely.
    pub fn new(edges: &[Vec<u32>]) -> Self {
        let mut vertices = edges.concat();
        vertices.sort_unstable();
        vertices.dedup();
        let number = |vertex: u32| vertices.partition_point(|&other| other < vertex) as u32;
        let mut rising: Vec<_> = edges
            .iter()
            .filter(|edge| edge[0] < edge[1])
            .map(|edge| (number(edge[0]), number(edge[1])))
            .collect();
        rising.sort_unstable();
        let starts = (0..=vertices.len() as u32)
            .map(|vertex| rising.partition_point(|&(from, _)| from < vertex) as u32);
        Self { starts: starts.collect(), neighbours: rising.iter().map(|&(_, to)| to).collect() }
    }

    fn of(&self, vertex: usize) -> &[u32] {
        &self.neighbours[self.starts[vertex] as usize..self.starts[vertex + 1] as usize]
    }

    /// Marks each vertex's neighbours, and counts the marks among theirs.
    pub fn triangles(&self, threads: usize) -> u64 {
        let vertices = self.starts.len() - 1;
        crate::sum_on_threads(
            threads,
            vertices,
            || vec![0u8; vertices],
            |marks, a| {
                self.of(a).iter().for_each(|&b| marks[b as usize] = 1);
                let closed = |&b: &u32| {
                    self.of(b as usize).iter().map(|&c| u64::from(marks[c as usize])).sum::<u64>()
                };
                let count = self.of(a).iter().map(closed).sum();
                self.of(a).iter().for_each(|&b| marks[b as usize] = 0);
                count
            },
        )
    }
}
