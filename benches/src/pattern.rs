//! The queries of the workloads: atoms over variables, and `<` between variables.

/// A pattern such as `e(a, b), e(b, c), a < c`. Variables are numbered as they first appear.
#[derive(Clone, Debug, Default)]
pub struct Pattern {
    /// Each atom's relation and variables.
    pub atoms: Vec<(String, Vec<usize>)>,
    /// Pairs of variables of which the first must be less.
    pub less: Vec<(usize, usize)>,
    /// The number of variables.
    pub variables: usize,
}

impl Pattern {
    /// Reads a pattern whose comparisons follow its atoms.
    pub fn parse(text: &str) -> Self {
        let (mut pattern, mut names) = (Self::default(), Vec::new());
        let mut number = |name: &str| {
            names.iter().position(|known| known == name.trim()).unwrap_or_else(|| {
                names.push(name.trim().to_owned());
                names.len() - 1
            })
        };
        for part in text.split(')') {
            match part.trim_start_matches([',', ' ']).split_once('(') {
                Some((relation, arguments)) => pattern
                    .atoms
                    .push((relation.into(), arguments.split(',').map(&mut number).collect())),
                None => pattern.less.extend(
                    part.split(',')
                        .filter_map(|pair| pair.split_once('<'))
                        .map(|(a, b)| (number(a), number(b))),
                ),
            }
        }
        Self { variables: names.len(), ..pattern }
    }
}
