//! Which columns of a relation are keys, and the order in which its trie takes their bits.

use quadrille_kernel::Kernel;
use quadrille_value::Column;
use quadrille_value::text::excerpt;

use crate::MAX_ARITY;

/// A sequence of column groups. A trie takes the groups in turn, and interleaves the bits of the
/// columns within a group, highest bit first.
///
/// With two-bit codes, the row `(10, 01)` has the path `1 0 0 1` under both `a,b` (a, then b) and
/// `(a,b)` (high bits, then low bits); the row `(11, 00)` has `1 1 0 0` and `1 0 1 0`.
/// A path is held as one 32-bit word for each column, first bit highest, so paths sort as words do.
///
/// The groups name the *keys*. If they leave a column out, the trie is *numbered*:
/// it has one more column, in a last group of its own, that counts the rows.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Layout {
    /// The trie's columns.
    groups: Vec<Vec<u8>>,
    /// The relation's column in each of the trie's, but for the row number.
    keys: Vec<usize>,
    deposits: Vec<Deposit>,
}

/// The bits that one column gives to one word of the path.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Deposit {
    column: u8,
    word: u8,
    /// The lowest bit of the code that the word takes.
    shift: u8,
    /// Where in the word the bits go.
    mask: u32,
}

/// How many leading bits two paths of one length agree on.
pub fn shared_bits(left: &[u32], right: &[u32]) -> usize {
    let word = left.iter().zip(right).position(|(a, b)| a != b).unwrap_or(left.len() - 1);
    word * 32 + (left[word] ^ right[word]).leading_zeros() as usize
}

/// Why a layout's text was refused.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("layout `{}`: {problem}", excerpt(.text))]
pub struct LayoutError {
    text: String,
    problem: String,
}

impl Layout {
    /// All `arity` columns in one group: a quadtree, an octree, and so on.
    pub fn interleaved(arity: usize) -> Self {
        Self::new(vec![(0..arity as u8).collect()], (0..arity).collect())
    }

    /// The same, followed by one more column in a group of its own.
    pub fn interleaved_then_one(arity: usize) -> Self {
        Self::new(vec![(0..arity as u8).collect(), vec![arity as u8]], (0..=arity).collect())
    }

    /// The layout of a relation whose columns are all keys, followed by one more column in a group
    /// of its own. `None` if there is no room for that.
    pub fn with_count_column(&self) -> Option<Self> {
        let arity = self.arity();
        let groups = [&self.groups[..], &[vec![arity as u8]]].concat();
        (arity < MAX_ARITY).then(|| Self::new(groups, (0..=arity).collect()))
    }

    /// The last of several columns, if it is a group of its own, and the last one.
    pub fn tail(&self) -> Option<usize> {
        let last = self.arity() - 1;
        (last > 0 && self.groups.last().is_some_and(|group| group[..] == [last as u8]))
            .then_some(last)
    }

    /// The same keys, numbered. `None` if there is no room for the row number.
    pub fn numbered(&self) -> Option<Self> {
        let mut groups = self.groups.clone();
        groups.extend((!self.is_numbered()).then(|| vec![self.keys.len() as u8]));
        (self.keys.len() < MAX_ARITY).then(|| Self::new(groups, self.keys.clone()))
    }

    /// The layout with these groups of a relation's `count` columns. `None` if they name none,
    /// one twice, or too many. It is numbered in any case if it `is_numbered`.
    pub fn of_columns(groups: Vec<Vec<usize>>, count: usize, is_numbered: bool) -> Option<Self> {
        let mut keys = groups.concat();
        let is_new = |place: usize| keys[place] < count && !keys[..place].contains(&keys[place]);
        if !(1..=MAX_ARITY).contains(&keys.len()) || !(0..keys.len()).all(is_new) {
            return None;
        }
        // A leaf is sorted by the trie's first column. That is the relation's, if all are keys.
        let is_whole = keys.len() == count;
        if is_whole {
            keys.sort_unstable();
        }
        let place = |column: &usize| keys.iter().take_while(|&key| key != column).count() as u8;
        let groups = groups.iter().map(|group| group.iter().map(place).collect()).collect();
        let layout = Self::new(groups, keys);
        if is_whole && !is_numbered { Some(layout) } else { layout.numbered() }
    }

    fn new(groups: Vec<Vec<u8>>, keys: Vec<usize>) -> Self {
        let mut layout = Self { groups, keys, deposits: Vec::new() };
        let mut deposits: Vec<Deposit> = Vec::new();
        for (depth, (column, bit)) in layout.steps().enumerate() {
            let column = column as u8;
            let word = (depth / 32) as u8;
            let mask = 1 << (31 - depth % 32);
            let mut in_word = deposits.iter_mut().rev().take_while(|known| known.word == word);
            match in_word.find(|known| known.column == column) {
                Some(known) => (known.shift, known.mask) = (bit as u8, known.mask | mask),
                None => deposits.push(Deposit { column, word, shift: bit as u8, mask }),
            }
        }
        layout.deposits = deposits;
        layout
    }

    /// Reads text such as `p,(s,o)`. Backticks quote a name with a comma or parenthesis in it.
    pub fn parse(text: &str, columns: &[Column]) -> Result<Self, LayoutError> {
        let fail = |problem: String| LayoutError { text: text.to_owned(), problem };
        let mut groups = Vec::<Vec<usize>>::new();
        let mut open = false;
        let mut rest = text;
        loop {
            rest = rest.trim_start();
            if !open {
                groups.push(Vec::new());
                open = rest.starts_with('(');
                rest = rest[usize::from(open)..].trim_start();
            }
            let (name, after) = match rest.strip_prefix('`').and_then(|rest| rest.split_once('`')) {
                Some(quoted) => quoted,
                None => {
                    let (name, after) = rest.split_at(rest.find([',', ')']).unwrap_or(rest.len()));
                    (name.trim_end(), after)
                }
            };
            let Some(column) = columns.iter().position(|column| column.name() == name) else {
                let known: Vec<_> = columns.iter().map(|column| excerpt(column.name())).collect();
                let (name, known) = (excerpt(name), known.join(", "));
                return Err(fail(format!("there is no column `{name}`; the columns are {known}")));
            };
            if groups.iter().any(|group| group.contains(&column)) {
                return Err(fail(format!("it names the column `{}` twice", excerpt(name))));
            }
            groups.last_mut().into_iter().for_each(|group| group.push(column));
            rest = after.trim_start();
            if let Some(after) = rest.strip_prefix(')').filter(|_| open) {
                (open, rest) = (false, after.trim_start());
            }
            match rest.strip_prefix(',') {
                Some(after) => rest = after,
                None if rest.is_empty() && !open => break,
                None => return Err(fail("its parentheses or commas do not match".into())),
            }
        }
        Self::of_columns(groups, columns.len(), false).ok_or_else(|| {
            let most = MAX_ARITY - 1;
            fail(format!(
                "it has more keys than the limit of {most}, or of {MAX_ARITY} if it names every column"
            ))
        })
    }

    /// The layout as [`Layout::parse`] reads it.
    pub fn spell(&self, columns: &[Column]) -> String {
        let name = |&column: &usize| match columns[column].name() {
            name if name.contains([',', '(', ')']) => format!("`{name}`"),
            name => name.to_owned(),
        };
        let group = |group: Vec<usize>| match group.iter().map(name).collect::<Vec<_>>().join(",") {
            names if group.len() > 1 => format!("({names})"),
            name => name,
        };
        self.key_groups().map(group).collect::<Vec<_>>().join(",")
    }

    /// The number of the trie's columns.
    pub fn arity(&self) -> usize {
        self.groups.iter().map(Vec::len).sum()
    }

    /// The relation's column in each of the trie's, but for the row number.
    pub fn keys(&self) -> &[usize] {
        &self.keys
    }

    /// The trie's column that holds a column of the relation, if that is a key.
    pub fn place_of(&self, column: usize) -> Option<usize> {
        self.keys.iter().position(|&key| key == column)
    }

    /// Those of the first `count` columns that are not keys.
    pub fn carried(&self, count: usize) -> impl Iterator<Item = usize> {
        (0..count).filter(|column| !self.keys.contains(column))
    }

    /// The trie's columns in its first group.
    pub fn leading(&self) -> impl Iterator<Item = usize> {
        self.groups[0].iter().map(|&column| column.into())
    }

    /// Whether the trie takes all bits of its `column` before any of another, but for those that it `is_fixed` in.
    /// The rows that agree on those are then stored in the order of that column.
    pub fn leads_with(&self, column: usize, is_fixed: impl Fn(usize) -> bool) -> bool {
        let through =
            self.groups.iter().take_while(|group| !group.contains(&(column as u8))).count();
        let mut earlier =
            self.groups.iter().take(through + 1).flatten().map(|&other| usize::from(other));
        earlier.all(|other| other == column || is_fixed(other))
    }

    /// Whether the trie's last column is the row number.
    pub fn is_numbered(&self) -> bool {
        self.arity() > self.keys.len()
    }

    /// The groups, as columns of the relation.
    pub(crate) fn key_groups(&self) -> impl Iterator<Item = Vec<usize>> {
        let groups = &self.groups[..self.groups.len() - usize::from(self.is_numbered())];
        groups.iter().map(|group| group.iter().map(|&key| self.keys[usize::from(key)]).collect())
    }

    /// For each bit of a path in turn, the column it comes from and which bit of that code it is.
    pub fn steps(&self) -> impl Iterator<Item = (usize, u32)> {
        self.groups.iter().flat_map(|group| {
            (0..32).rev().flat_map(move |bit| group.iter().map(move |&column| (column.into(), bit)))
        })
    }

    /// Fills `paths` with the paths of the rows held in `columns`. The row number may be left out.
    pub fn weave(&self, kernel: Kernel, columns: &[impl AsRef<[u32]>], paths: &mut [u32]) {
        let arity = columns.len();
        paths.fill(0);
        kernel.tuned(
            #[inline(always)]
            || {
                for step in self.deposits.iter().filter(|step| usize::from(step.column) < arity) {
                    let codes = columns[usize::from(step.column)].as_ref();
                    for (path, code) in paths.chunks_exact_mut(arity).zip(codes) {
                        path[usize::from(step.word)] |=
                            kernel.deposit(code >> step.shift, step.mask);
                    }
                }
            },
        );
    }

    /// Replaces `columns` with the rows that have these paths; the inverse of [`Layout::weave`].
    pub fn unweave(&self, kernel: Kernel, paths: &[u32], columns: &mut [Vec<u32>]) {
        let arity = columns.len();
        for column in columns.iter_mut() {
            column.clear();
            column.resize(paths.len() / arity, 0);
        }
        kernel.tuned(
            #[inline(always)]
            || {
                for step in &self.deposits {
                    let codes = &mut columns[usize::from(step.column)];
                    for (path, code) in paths.chunks_exact(arity).zip(codes) {
                        *code |=
                            kernel.extract(path[usize::from(step.word)], step.mask) << step.shift;
                    }
                }
            },
        );
    }
}

#[cfg(test)]
mod tests {
    use quadrille_value::Type;

    use super::*;

    fn columns() -> Vec<Column> {
        ["s", "p", "o(x)"].map(|name| Column::new(name, Type::Int)).into()
    }

    #[test]
    fn groups_come_in_turn_and_interleave_within() {
        let layout = Layout::parse(" p , (s, `o(x)`)", &columns()).unwrap();
        assert_eq!(layout.spell(&columns()), "p,(s,`o(x)`)");
        let mut path = [0; 3];
        layout.weave(Kernel::detect(), &[[0x8000_0003], [7], [1]], &mut path);
        assert_eq!(path, [7, 0x8000_0000, 0b1011]);
    }

    #[test]
    fn the_columns_left_out_are_carried_behind_a_row_number() {
        let layout = Layout::parse("`o(x)`,s", &columns()).unwrap();
        assert_eq!((layout.keys(), layout.arity()), (&[2, 0][..], 3));
        assert_eq!(layout.carried(3).collect::<Vec<_>>(), [1]);
        assert_eq!(layout.spell(&columns()), "`o(x)`,s");
    }

    #[test]
    fn a_layout_names_known_columns_once() {
        for text in ["s,p,p", "(s,p,`o(x)`", "s,p,`o(x)`)", "s,((p,`o(x)`))", "", "s,p,o"] {
            assert!(Layout::parse(text, &columns()).is_err(), "{text}");
        }
    }
}
