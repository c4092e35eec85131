//! Micro-benchmarks of lookups, leaf decoding and kernels: `cargo bench -p quadrille-bench`.

use divan::{Bencher, black_box};
use quadrille::{BuildOptions, Builder, Column, Database, Relation, Type};
use quadrille_format::leaf::{self, LeafColumn};
use quadrille_format::{Span, as_codes};
use quadrille_kernel::{BLOCK_ROWS, Block, EMPTY_BLOCK, Kernel};

const KERNELS: [&str; 2] = ["detected", "portable"];

fn main() {
    divan::main();
}

fn kernel(name: &str) -> Kernel {
    if name == "portable" { Kernel::PORTABLE } else { Kernel::detect() }
}

fn random_block(limit: u32) -> Block {
    let mut random = fastrand::Rng::with_seed(1);
    std::array::from_fn(|_| random.u32(..limit))
}

/// A million random edges, and the edges.
fn graph() -> (Relation, Vec<[i64; 2]>) {
    let folder = tempfile::tempdir().unwrap();
    let mut random = fastrand::Rng::with_seed(2);
    let edges: Vec<[i64; 2]> =
        (0..1 << 20).map(|_| [0; 2].map(|_| random.i64(0..1 << 17))).collect();
    let path = folder.path().join("graph.qdr");
    let mut builder = Builder::create(&path, BuildOptions::new()).unwrap();
    builder
        .add_rows("e", &["a", "b"].map(|name| Column::new(name, Type::Int)), edges.iter().copied())
        .unwrap();
    builder.finish().unwrap();
    (Database::read(path).unwrap().relation("e").unwrap(), edges)
}

#[divan::bench]
fn contains(bencher: Bencher) {
    let (relation, edges) = graph();
    let mut edges = edges.iter().cycle();
    bencher
        .bench_local(|| edges.next().map(|edge| relation.contains(&edge.map(Into::into)).unwrap()));
}

fn decode(bencher: Bencher, kernel: Kernel, codes: Vec<u32>) {
    let (mut bytes, span) = (Vec::new(), Span::around(as_codes(&codes)));
    leaf::encode(&[codes], &mut bytes);
    bytes.resize(bytes.len() + 64, 0);
    let (mut out, mut spare) = (EMPTY_BLOCK, EMPTY_BLOCK);
    bencher.counter(BLOCK_ROWS).bench_local(|| {
        let column = LeafColumn::parse(black_box(&bytes), bytes.len(), BLOCK_ROWS, span).unwrap();
        kernel.tuned(
            #[inline(always)]
            || column.decode(kernel, black_box(&mut out), &mut spare),
        );
    });
}

#[divan::bench(args = KERNELS)]
fn decode_plain(bencher: Bencher, name: &str) {
    decode(bencher, kernel(name), random_block(1 << 14)[..BLOCK_ROWS].to_vec());
}

#[divan::bench(args = KERNELS)]
fn decode_ascending(bencher: Bencher, name: &str) {
    let mut codes = random_block(1 << 14)[..BLOCK_ROWS].to_vec();
    codes.sort_unstable();
    decode(bencher, kernel(name), codes);
}

#[divan::bench(args = KERNELS)]
fn decode_palette(bencher: Bencher, name: &str) {
    decode(
        bencher,
        kernel(name),
        random_block(16)[..BLOCK_ROWS].iter().map(|code| code * 1000).collect(),
    );
}

#[divan::bench(args = KERNELS)]
fn filter_by_range_and_compress(bencher: Bencher, name: &str) {
    let kernel = kernel(name);
    bencher.counter(BLOCK_ROWS).with_inputs(|| random_block(1000)).bench_local_refs(|block| {
        kernel.compress(block, kernel.within(block, BLOCK_ROWS, 250, 750));
    });
}

#[divan::bench(args = KERNELS)]
fn eight_bit_planes(bencher: Bencher, name: &str) {
    let (kernel, codes) = (kernel(name), random_block(1 << 13));
    bencher.counter(BLOCK_ROWS).bench_local(|| kernel.planes(black_box(&codes), BLOCK_ROWS, 0));
}

#[divan::bench(args = KERNELS)]
fn filter_by_bitmap(bencher: Bencher, name: &str) {
    let kernel = kernel(name);
    let codes = random_block(1 << 13);
    let bitmap = random_block(u32::MAX).map(|bits| [bits, 0]);
    bencher
        .counter(BLOCK_ROWS)
        .bench_local(|| kernel.marked(black_box(&codes), BLOCK_ROWS, &bitmap, 0, 0));
}

#[divan::bench(args = KERNELS)]
fn rank_in_bitmap(bencher: Bencher, name: &str) {
    let kernel = kernel(name);
    let codes = random_block(32);
    let words = random_block(u32::MAX).map(|bits| [bits, 0]);
    bencher
        .counter(codes.len())
        .with_inputs(|| random_block(256))
        .bench_local_refs(|places| kernel.rank(&words, &codes, 0, 0, places));
}
