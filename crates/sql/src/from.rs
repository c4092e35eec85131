//! `FROM`: tables, subqueries and joins.
//!
//! Each item adds its ranges to the block's frame, and returns the body that binds their columns.

use quadrille_algebra::limits::{MAX_ATOMS, MAX_VARIABLES, check_limit};
use quadrille_algebra::{
    Checked, Comparison, Expr, Field, Join, OpenQuery, QueryError, SourceRange,
};
use quadrille_value::text::excerpt;
use quadrille_value::{Kind, Value};
use sqlparser::ast::{
    self, Ident, JoinConstraint, JoinOperator, ObjectName, ObjectNamePart, TableAlias, TableFactor,
    TableWithJoins,
};

use crate::as_of::SideComparison;
use crate::lowering::{RangeVariable, SqlLowering, Visible};
use crate::names::{NameOrigin, NamedTable, matching};
use crate::refusal::{refuse_any, unsupported};
use crate::scope::{columns, find};

/// The sides of a join whose rows are all kept.
#[derive(Clone, Copy, PartialEq)]
enum PreservedSides {
    Neither,
    Left,
    Right,
    Both,
}

/// The range and the place in it of a column that `USING` merges, on the left and on the right.
type Pair = [(usize, usize); 2];

/// The first words of a piece of SQL, which name what it is.
fn opening(node: &impl ToString) -> String {
    let text = node.to_string();
    let text = text.trim_start();
    excerpt(text.find("JOIN").map_or(text, |at| &text[..at + "JOIN".len()]))
}

/// Every value that the columns of `ranges` have, and any marks of their presence.
fn values_in(ranges: &mut [RangeVariable]) -> impl Iterator<Item = (&str, &mut Expr)> {
    ranges.iter_mut().flat_map(|RangeVariable { columns, presence, .. }| {
        let values = columns.iter_mut().flat_map(|Visible { name, qualified, alone, .. }| {
            [qualified].into_iter().chain(alone).map(|expr| (&**name, expr))
        });
        values.chain(presence.iter_mut().map(|expr| ("presence", expr)))
    })
}

/// A field for each different value of the columns of `ranges`, and the field of each of those.
fn fields_of(ranges: &mut [RangeVariable]) -> (Vec<Field>, Vec<usize>) {
    let (mut fields, mut places) = (Vec::<Field>::new(), Vec::new());
    for (name, expr) in values_in(ranges) {
        if fields.last().is_none_or(|last| last.expr != *expr) {
            fields.push(Field { name: name.to_owned(), expr: expr.clone() });
        }
        places.push(fields.len() - 1);
    }
    (fields, places)
}

impl SqlLowering<'_> {
    /// The body of a whole `FROM` clause.
    pub fn all_tables(&mut self, from: &[TableWithJoins]) -> Checked<Join> {
        let mut body = Join::default();
        for tables in from {
            match self.table_call(&tables.relation)?.filter(|_| tables.joins.is_empty()) {
                Some(call) => body = self.expanded(body, call)?,
                None => {
                    let right = self
                        .beside(&mut body, &tables.relation, |lowering| lowering.tables(tables))?;
                    body.extend(right);
                }
            }
        }
        Ok(body)
    }

    /// Has `lower` lower what starts with a `factor`, which may be lateral to the tables on its `left`.
    fn beside(
        &mut self,
        left: &mut Join,
        factor: &TableFactor,
        lower: impl Fn(&mut Self) -> Checked<Join>,
    ) -> Checked<Join> {
        let TableFactor::Derived { lateral: true, subquery, .. } = factor else {
            return lower(self);
        };
        let as_table = |lowering: &mut Self| {
            let (first, body) = (lowering.frame().ranges.len(), lower(lowering)?);
            let (fields, _) = fields_of(&mut lowering.frame().ranges[first..]);
            Ok(OpenQuery { body, fields, ..OpenQuery::default() })
        };
        Ok(self.for_each_outer_row(Some(left), &self.start_of(&subquery.body), as_table)?.body)
    }

    fn tables(&mut self, TableWithJoins { relation, joins }: &TableWithJoins) -> Checked<Join> {
        let first = self.frame().ranges.len();
        let mut body = self.factor(relation)?;
        for join in joins {
            body = self.join(body, first, join)?;
        }
        Ok(body)
    }

    /// Joins `left`, which has the ranges from `first` on, with one more table.
    fn join(&mut self, mut left: Join, first: usize, join: &ast::Join) -> Checked<Join> {
        use JoinOperator::*;
        let ast::Join { relation, global: is_as_of, join_operator } = join;
        let (place, second) = (&self.place(relation), self.frame().ranges.len());
        let (kept, constraint) = match join_operator {
            Join(constraint) | Inner(constraint) | CrossJoin(constraint) => {
                (PreservedSides::Neither, constraint)
            }
            Left(constraint) | LeftOuter(constraint) => (PreservedSides::Left, constraint),
            _ if *is_as_of => {
                return Err(unsupported(place, "an ASOF JOIN that is not inner or left"));
            }
            Right(constraint) | RightOuter(constraint) => (PreservedSides::Right, constraint),
            FullOuter(constraint) => (PreservedSides::Both, constraint),
            _ => return Err(unsupported(place, &opening(join))),
        };
        let first_variable = self.binder.next_variable();
        let mut right = match self
            .table_call(relation)?
            .filter(|_| kept == PreservedSides::Neither && !is_as_of)
        {
            Some(call) => {
                left = self.expanded(left, call)?;
                Default::default()
            }
            None => self.beside(&mut left, relation, |lowering| lowering.factor(relation))?,
        };
        let is_lateral = || {
            !OpenQuery { body: right.clone(), ..OpenQuery::default() }
                .inputs()
                .iter()
                .all(|&input| input < self.frames[self.frames.len() - 1].first)
        };
        refuse_any(
            place,
            &[(
                matches!(kept, PreservedSides::Right | PreservedSides::Both) && is_lateral(),
                "LATERAL in a right or full join",
            )],
        )?;
        let (mut on, mut pairs, mut links) = Default::default();
        match constraint {
            JoinConstraint::On(condition) => {
                self.frame().apart = first;
                if *is_as_of {
                    links = self.links(condition, first_variable, [&mut right, &mut on])?;
                } else {
                    self.at(&mut on, |lowering| lowering.require(condition))?;
                }
                self.frame().apart = 0;
            }
            JoinConstraint::None if matches!(join_operator, CrossJoin(_)) => {}
            JoinConstraint::None => {
                return Err(QueryError::at(place, "this JOIN needs ON or USING"));
            }
            JoinConstraint::UsingAlias(..) => {
                return Err(unsupported(place, "USING with an alias"));
            }
            JoinConstraint::Using(_) | JoinConstraint::Natural => {
                (pairs, links) = self.using(constraint, [first, second], place)?;
                links
                    .last_mut()
                    .filter(|_| *is_as_of)
                    .into_iter()
                    .for_each(|last| last.1 = Comparison::AtLeast);
            }
        }
        if *is_as_of {
            let (fields, _) = fields_of(&mut self.frame().ranges[second..]);
            let mut table = OpenQuery { name: "as of".into(), body: right, fields };
            self.nearest(links, &mut left, &mut table, &mut on, place)?;
            right = table.body;
        } else {
            for (left, comparison, right) in links {
                let equal = self.binder.compare(left, comparison, right, place)?;
                self.binder.require(&mut on, equal)?;
            }
        }
        let end = self.frame().ranges.len();
        let body = match kept {
            PreservedSides::Neither => {
                left.extend(right);
                left.extend(on);
                left
            }
            PreservedSides::Left => self.outer_join(left, right, second..end, on, place)?,
            PreservedSides::Right => self.outer_join(right, left, first..second, on, place)?,
            PreservedSides::Both => self.full_join([left, right], [first, second], on, place)?,
        };
        check_limit(body.atoms.len(), MAX_ATOMS, "tables in one join", place)?;
        pairs.into_iter().try_for_each(|pair| self.merge(pair, kept, place))?;
        Ok(body)
    }

    /// The columns that both sides of a join have, and the links that make those equal.
    fn using(
        &mut self,
        constraint: &JoinConstraint,
        [first, second]: [usize; 2],
        place: &SourceRange,
    ) -> Checked<(Vec<Pair>, Vec<SideComparison>)> {
        let ranges = &self.frames[self.frames.len() - 1].ranges;
        let sides = [&ranges[first..second], &ranges[second..]]
            .map(|side| columns(side, None).into_iter().flatten());
        let names: Vec<Ident> = match constraint {
            JoinConstraint::Using(names) => {
                names.iter().map(|name| self.simple_name(name).cloned()).collect::<Checked<_>>()?
            }
            _ => {
                let [left, right] = sides
                    .clone()
                    .map(|side| side.filter(|column| column.origin == NameOrigin::Real));
                let is_shared =
                    |name: &Ident| !matching(name, right.clone(), |column| column.name).is_empty();
                left.map(|column| Ident::new(column.name)).filter(is_shared).collect()
            }
        };
        let (mut pairs, mut links) = (Vec::new(), Vec::new());
        for name in &names {
            let [left, right] = sides.clone().map(|side| {
                NameOrigin::ALL
                    .iter()
                    .find_map(|&origin| find(side.clone(), name, origin, place).transpose())
                    .transpose()
            });
            let missing = || {
                QueryError::at(
                    place,
                    format!("USING needs a column `{}` on both sides", excerpt(&name.value)),
                )
            };
            let (left, right) = left?.zip(right?).ok_or_else(missing)?;
            links.push((left.expr.clone(), Comparison::Equal, right.expr.clone()));
            pairs.push(
                [(first, left.position), (second, right.position)]
                    .map(|(start, (range, column))| (start + range, column)),
            );
        }
        Ok((pairs, links))
    }

    /// Makes two columns one, in the place of the left. It has the value of the side that is `kept`,
    /// in a type that holds both.
    fn merge(&mut self, pair: Pair, kept: PreservedSides, place: &SourceRange) -> Checked<()> {
        let values =
            pair.map(|(range, column)| self.frame().ranges[range].columns[column].alone.take());
        let widens = |left: Kind, right: Kind| {
            left != right && [left, right].iter().all(|kind| kind.is_number() || kind.is_instant())
        };
        let merged = match (kept, values) {
            (_, [Some(left), Some(right)])
                if kept == PreservedSides::Both || widens(left.kind, right.kind) =>
            {
                Some(self.binder.call("coalesce", vec![left, right], place)?)
            }
            (PreservedSides::Right, [left, right]) => right.or(left),
            (_, [left, _]) => left,
        };
        self.frame().ranges[pair[0].0].columns[pair[0].1].alone = merged;
        Ok(())
    }

    /// Gives the columns of some `ranges` the values that `table` has in the `places` of `fields_of`.
    fn rebind(&mut self, ranges: std::ops::Range<usize>, table: &OpenQuery, places: Vec<usize>) {
        let values = values_in(&mut self.frame().ranges[ranges]).zip(places);
        values.for_each(|((_, value), place)| value.clone_from(&table.fields[place].expr));
    }

    /// Each row of `kept`, with the rows of the `other` side that match it, or else with nulls.
    fn outer_join(
        &mut self,
        mut kept: Join,
        mut other: Join,
        ranges: std::ops::Range<usize>,
        on: Join,
        place: &SourceRange,
    ) -> Checked<Join> {
        other.extend(on);
        let joined = &mut self.frame().ranges[ranges.clone()];
        let (name, (fields, places)) = (joined[0].alias.clone(), fields_of(joined));
        let optional = self.binder.optional(OpenQuery { name, body: other, fields }, place)?;
        self.rebind(ranges, &optional, places);
        kept.extend(optional.body);
        Ok(kept)
    }

    /// The left join, and the rows of the right side that match none of the left.
    fn full_join(
        &mut self,
        [left, right]: [Join; 2],
        [first, second]: [usize; 2],
        on: Join,
        place: &SourceRange,
    ) -> Checked<Join> {
        let end = self.frame().ranges.len();
        let (left_fields, mut places) = fields_of(&mut self.frame().ranges[first..second]);
        let (right_fields, right_places) = fields_of(&mut self.frame().ranges[second..]);
        places.extend(right_places.iter().map(|index| left_fields.len() + index));
        let matched = |mut body: Join, fields| {
            body.extend(on.clone());
            OpenQuery { name: "full join".into(), body, fields }
        };
        let mut kept = self.binder.optional(matched(right.clone(), right_fields.clone()), place)?;
        kept.fields.splice(0..0, left_fields.iter().cloned());
        let attached = std::mem::replace(&mut kept.body, left.clone());
        kept.body.extend(attached);

        let nulls = left_fields
            .into_iter()
            .map(|field| Field { expr: Expr::value(Value::Null, place), ..field });
        let mut rest = OpenQuery {
            name: String::new(),
            body: right,
            fields: nulls.chain(right_fields).collect(),
        };
        self.at(&mut rest.body, |this| {
            this.at_site(|binder, site| {
                let has_match = binder.exists(site, matched(left, Vec::new()), place)?;
                let has_none = binder.negate_if(true, has_match, place)?;
                binder.require(&mut site.body, has_none)
            })
        })?;
        let both = self.binder.unite_tables(kept, vec![(rest, false, place.clone())], place)?;
        self.rebind(first..end, &both, places);
        Ok(both.body)
    }

    pub fn simple_name<'n>(&self, name: &'n ObjectName) -> Checked<&'n Ident> {
        match &name.0[..] {
            [ObjectNamePart::Identifier(ident)] => Ok(ident),
            _ => Err(unsupported(&self.place(name), "a name with a schema")),
        }
    }

    fn factor(&mut self, factor: &TableFactor) -> Checked<Join> {
        let place = &self.place(factor);
        if let Some(call) = self.table_call(factor)? {
            return self.expanded(Join::default(), call);
        }
        let (relation, alias) = match factor {
            TableFactor::Table {
                name,
                alias,
                args,
                with_hints,
                version,
                with_ordinality,
                partitions,
                json_path,
                sample,
                index_directives,
                inheritance,
            } => {
                let hinted = !with_hints.is_empty()
                    || !index_directives.is_empty()
                    || !partitions.is_empty();
                if hinted
                    || version.is_some()
                    || *with_ordinality
                    || json_path.is_some()
                    || inheritance.is_some()
                {
                    return Err(unsupported(place, &opening(factor)));
                }
                refuse_any(
                    place,
                    &[
                        (sample.is_some(), "TABLESAMPLE"),
                        (args.is_some(), "this form of a table function"),
                    ],
                )?;
                (self.table_named(name, alias.as_ref().map(|alias| &alias.name), place)?, alias)
            }
            TableFactor::Derived { lateral, subquery, alias, sample } => {
                refuse_any(place, &[(sample.is_some(), "TABLESAMPLE")])?;
                let name = alias
                    .as_ref()
                    .map_or(format!("subquery {}", self.frame().ranges.len() + 1), |alias| {
                        alias.name.value.clone()
                    });
                // Unless it is lateral, it sees the blocks around this one, but not this one.
                let hidden =
                    if *lateral { Vec::new() } else { std::mem::take(&mut self.frame().ranges) };
                let relation = self.named_query(&name, subquery);
                self.frame().ranges.extend(hidden);
                let NamedTable { table, origins } = relation?;
                (NamedTable { table: OpenQuery { name, ..table }, origins }, alias)
            }
            TableFactor::NestedJoin { table_with_joins, alias } => {
                let first = self.frame().ranges.len();
                let body = self.tables(table_with_joins)?;
                if alias.is_none() {
                    return Ok(body);
                }
                let ranges = self.frame().ranges.split_off(first);
                let all = columns(&ranges, None).into_iter().flatten();
                let (fields, origins) = all
                    .map(|column| {
                        (
                            Field { name: column.name.to_owned(), expr: column.expr.clone() },
                            column.origin,
                        )
                    })
                    .unzip();
                (
                    NamedTable { table: OpenQuery { name: String::new(), body, fields }, origins },
                    alias,
                )
            }
            _ => return Err(unsupported(place, &format!("`{}` as a table", opening(factor)))),
        };
        self.add_range(relation, alias.as_ref(), false, place)
    }

    /// Lets names see the columns of a `relation`, which may be that of a function, and returns its body.
    pub fn add_range(
        &mut self,
        mut relation: NamedTable,
        alias: Option<&TableAlias>,
        is_function: bool,
        place: &SourceRange,
    ) -> Checked<Join> {
        let presence = self.source.has_row_argument.then(|| Expr::value(true, place));
        alias.iter().try_for_each(|alias| rename(&mut relation, alias, place))?;
        let NamedTable { table: OpenQuery { name: alias, body, fields }, origins } = relation;
        let ranges = &mut self.frame().ranges;
        if ranges.iter().any(|range| range.alias == alias) {
            return Err(QueryError::at(
                place,
                format!("two tables are called `{}`; give one an alias", excerpt(&alias)),
            ));
        }
        let visible = |(Field { name, expr }, origin)| Visible {
            name,
            origin,
            alone: Some(expr.clone()),
            qualified: expr,
        };
        ranges.push(RangeVariable {
            alias,
            columns: fields.into_iter().zip(origins).map(visible).collect(),
            presence,
            is_function,
        });
        check_limit(ranges.len(), MAX_ATOMS, "tables in one join", place)?;
        check_limit(
            ranges.iter().map(|range| range.columns.len()).sum(),
            MAX_VARIABLES,
            "columns in one join",
            place,
        )?;
        Ok(body)
    }
}

/// Gives a table the name of an alias, and its first columns the names that this lists.
pub fn rename(
    relation: &mut NamedTable,
    TableAlias { explicit: _, name, columns: names, at }: &TableAlias,
    place: &SourceRange,
) -> Checked<()> {
    let NamedTable { table, origins } = relation;
    let has_type = names.iter().any(|name| name.data_type.is_some());
    refuse_any(place, &[(at.is_some(), "AT"), (has_type, "a type in an alias")])?;
    if names.len() > table.fields.len() {
        return Err(QueryError::at(
            place,
            format!("{} names are given for {} columns", names.len(), table.fields.len()),
        ));
    }
    table.name.clone_from(&name.value);
    for ((field, origin), column) in table.fields.iter_mut().zip(origins).zip(names) {
        (field.name, *origin) = (column.name.value.clone(), NameOrigin::Real);
    }
    // Two real names that are the same stay so, and are ambiguous.
    if relation.origins.contains(&NameOrigin::MadeUp) {
        relation.make_names_distinct();
    }
    Ok(())
}
