//! Random databases. The oracle sees each value as an integer, and a skin dresses it as any type.

use std::collections::BTreeSet;

use fastrand::Rng;
use quadrille::{BitOrder, BuildOptions, Database, Type, Value};
use quadrille_tests::{columns, database_of};

pub type Row = Vec<Option<i64>>;

pub struct Data {
    pub relations: Vec<(usize, BTreeSet<Row>)>,
    pub kind: Type,
    /// Whether values may be so large that sums overflow.
    pub extreme: bool,
    pub database: Database,
    /// The values that rows are drawn from.
    pool: Vec<i64>,
}

/// The value of type `kind` that stands for `number`. The order is kept.
pub fn dress(kind: Type, number: Option<i64>) -> Value<'static> {
    match (kind, number) {
        (_, None) => Value::Null,
        (Type::Float, Some(number)) => Value::Float(number as f64 / 4.0),
        (Type::Text, Some(number)) => format!("é{:020}", number.abs_diff(i64::MIN)).into(),
        (Type::Timestamp, Some(number)) => Value::Timestamp(number * 1000),
        (_, Some(number)) => Value::Int(number),
    }
}

fn random_layout(arity: usize, random: &mut Rng) -> String {
    let mut names: Vec<String> = (0..arity).map(|column| format!("c{column}")).collect();
    random.shuffle(&mut names);
    let cut = random.bool();
    let groups: Vec<String> = names
        .chunk_by(|_, _| !cut || random.bool())
        .map(|group| format!("({})", group.join(",")))
        .collect();
    groups.join(",")
}

impl Data {
    pub fn random(most_rows: usize, random: &mut Rng) -> Self {
        let kind = [Type::Int, Type::Int, Type::Int, Type::Float, Type::Text, Type::Timestamp]
            [random.usize(..6)];
        let extreme = matches!(kind, Type::Int | Type::Text) && random.u8(..4) == 0;
        let values = random.usize(3..4 + most_rows / [3, 10, 60][random.clone().usize(..3)]);
        let gap = [1, 3, 1000][random.usize(..3)];
        let mut pool: Vec<i64> =
            (0..values as i64).map(|step| step * gap - 5 + random.i64(0..gap)).collect();
        if extreme {
            pool.extend([i64::MIN, i64::MIN + 1, i64::MAX - 1, i64::MAX, (1 << 53) + 1]);
            random.shuffle(&mut pool);
        }
        let mut options = BuildOptions::new().threads(1).bit_order(if random.u8(..4) == 0 {
            BitOrder::Lsb
        } else {
            BitOrder::Msb
        });
        let nulls = random.bool();
        let relations = [2, 2, 1, 3, random.usize(1..6)].into_iter().map(|arity| {
            let rows =
                if random.u8(..16) == 0 { 0 } else { random.usize(most_rows / 8..=most_rows) };
            let skew = [1, 1, 4][random.usize(..3)];
            let window =
                if random.u8(..3) == 0 { &pool[..pool.len().div_ceil(2)] } else { &pool[..] };
            let mut cell = || {
                (!nulls || random.u8(..12) > 0)
                    .then(|| window[(random.f64().powi(skew) * window.len() as f64) as usize])
            };
            (
                arity,
                (0..rows).map(|_| (0..arity).map(|_| cell()).collect()).collect::<BTreeSet<Row>>(),
            )
        });
        let relations: Vec<_> = relations.collect();
        for (index, (arity, _)) in relations.iter().enumerate() {
            options = options.layout(format!("r{index}"), random_layout(*arity, random));
        }
        let database = database_of(options, |builder| {
            relations.iter().enumerate().try_for_each(|(index, (arity, rows))| {
                builder.add_rows(
                    &format!("r{index}"),
                    &columns(*arity, kind),
                    rows.iter().map(|row| row.iter().map(|&cell| dress(kind, cell))),
                )
            })
        });
        Self { relations, kind, extreme, database, pool }
    }

    /// A value of the pool, or one beside it, which may occur nowhere.
    pub fn constant(&self, random: &mut Rng) -> i64 {
        self.pool[(random.f64().powi(2) * self.pool.len() as f64) as usize]
            .saturating_add([0, 0, 0, 1, -1][random.usize(..5)])
    }

    pub fn is_small(&self) -> bool {
        self.relations.iter().all(|(_, rows)| rows.len() <= 24)
    }

    pub fn describe(&self) -> String {
        let relations = self.database.relations().unwrap();
        let each: Vec<_> = relations
            .iter()
            .map(|relation| {
                format!("{} {} {}", relation.name(), relation.rows(), relation.layout())
            })
            .collect();
        format!("{} {:?}: {}", self.kind, self.database.bit_order(), each.join("; "))
    }
}
