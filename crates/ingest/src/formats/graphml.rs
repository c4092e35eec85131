//! GraphML, as a table of edges and one of nodes. Each has a column for each of its attributes.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use quadrille_value::text::excerpt;
use quadrille_value::{Type, Value};

use super::extract::{ColumnTarget, Extract, Extracts, narrow};
use super::source::{FileFacts, MAX_FILE_COLUMNS};
use super::table_spool::{ExpansionLimit, TableSpool};
use super::xml::{Xml, XmlElement, XmlEvent};
use crate::IngestError;
use crate::bytes::{InputFile, MAX_ROW_BYTES};
use crate::load::Load;
use crate::types::plain_integer;

/// The name of the table of nodes.
pub const NODES: &str = "nodes";

const MARKUP: &str =
    "some attributes hold XML, such as a drawing's, of which only the text was kept";
const OF_GRAPH: &str = "what it says of the graph as a whole was passed over";
const SEVERAL: &str = "it has several graphs, which were loaded as one";

/// One of the two tables.
struct GraphTable {
    name: &'static str,
    element: &'static str,
    /// The attributes that name nodes, each with its column.
    ids: &'static [(&'static str, &'static str)],
}

static SHAPES: [GraphTable; 2] = [
    GraphTable { name: "edges", element: "edge", ids: &[("source", "src"), ("target", "dst")] },
    GraphTable { name: NODES, element: "node", ids: &[("id", "id")] },
];

/// A declared attribute.
struct Key {
    name: String,
    type_name: String,
}

impl Key {
    /// A cell that is not of the declared type stays text.
    fn value(&self, text: String) -> Value<'static> {
        let bare = text.trim();
        let typed = match &*self.type_name {
            "int" | "long" | "integer" => bare.parse().ok().map(Value::Int),
            "float" | "double" => bare.parse().ok().map(Value::Float),
            "boolean" => match &*bare.to_ascii_lowercase() {
                "true" | "1" => Some(true.into()),
                "false" | "0" => Some(false.into()),
                _ => None,
            },
            _ => None,
        };
        typed.unwrap_or(text.into())
    }
}

/// A node or an edge that has not ended yet.
struct OpenRow {
    line: u64,
    id: Option<String>,
    cells: BTreeMap<usize, Value<'static>>,
}

/// One pass over the file, for one table.
struct GraphMlReader<'a> {
    xml: Xml<'a>,
    shape: &'static GraphTable,
    keys: HashMap<String, Key>,
    names: Vec<String>,
    /// The columns by their names, and by whether a key gives them.
    columns: HashMap<(String, bool), usize>,
    are_ids_integers: bool,
    is_undirected: bool,
    warnings: BTreeSet<&'static str>,
}

impl GraphMlReader<'_> {
    fn column(&mut self, name: &str, is_key: bool) -> Result<usize, IngestError> {
        let column = *self.columns.entry((name.into(), is_key)).or_insert(self.names.len());
        if column == self.names.len() {
            self.names.push(name.into());
        }
        self.check_count(column).map(|()| column)
    }

    fn check_count(&mut self, count: usize) -> Result<(), IngestError> {
        if count < MAX_FILE_COLUMNS {
            return Ok(());
        }
        Err(self.xml.refusal(format!("it has more keys than the limit of {MAX_FILE_COLUMNS}")))
    }

    /// The text of the element that has just started, and whether it has elements in it.
    fn text(&mut self) -> Result<(String, bool), IngestError> {
        let (mut text, mut depth, mut has_markup) = (String::new(), 0, false);
        loop {
            match self.xml.next()? {
                Some(XmlEvent::Start(_)) => (depth, has_markup) = (depth + 1, true),
                Some(XmlEvent::Text(more)) if text.len() + more.len() > MAX_ROW_BYTES => {
                    return Err(self.xml.refusal("a text is longer than the limit of 32 MiB"));
                }
                Some(XmlEvent::Text(more)) => text += &more,
                Some(XmlEvent::End) if depth > 0 => depth -= 1,
                _ if has_markup => {
                    return Ok((Vec::from_iter(text.split_whitespace()).join(" "), true));
                }
                _ => return Ok((text, false)),
            }
        }
    }

    /// The cell that the element which has just started gives for the key `id`.
    fn cell(&mut self, id: &str) -> Result<(usize, Value<'static>), IngestError> {
        let (text, has_markup) = self.text()?;
        self.warnings.extend(has_markup.then_some(MARKUP));
        let Some(key) = self.keys.get(id) else {
            return Ok((self.column(id, true)?, text.into()));
        };
        let (name, value) = (key.name.clone(), key.value(text));
        Ok((self.column(&name, true)?, value))
    }

    fn declare(&mut self, key: &XmlElement) -> Result<(), IngestError> {
        let id = key.get("id").unwrap_or_default();
        let name = key.get("attr.name").or(key.get("yfiles.type")).unwrap_or(id);
        let type_name = key.get("attr.type").unwrap_or_default().into();
        if key.get("for") == Some(self.shape.element) {
            self.column(name, true)?;
        }
        self.keys.insert(id.into(), Key { name: name.into(), type_name });
        self.check_count(self.keys.len())
    }

    /// Starts a row. A node in a nested graph has the `parent` that holds that.
    fn open(
        &mut self,
        element: &XmlElement,
        parent: Option<&OpenRow>,
    ) -> Result<OpenRow, IngestError> {
        let mut cells = BTreeMap::new();
        for (column, (attribute, _)) in self.shape.ids.iter().enumerate() {
            let Some(id) = element.get(attribute) else {
                return Err(self
                    .xml
                    .refusal(format!("this {} has no `{attribute}`", element.name)));
            };
            cells.insert(column, id.to_owned().into());
        }
        for (name, text) in &element.attributes {
            let value = match &**name {
                _ if name.contains(':') || self.shape.ids.iter().any(|id| id.0 == name) => continue,
                "directed" => Value::Bool(["true", "1"].contains(&&**text)),
                _ => text.clone().into(),
            };
            cells.insert(self.column(name, false)?, value);
        }
        if let Some(parent) = parent.and_then(|parent| parent.id.clone()) {
            cells.insert(self.column("parent", false)?, parent.into());
        }
        let id = element.get("id").filter(|_| element.name == "node").map(str::to_owned);
        Ok(OpenRow { line: self.xml.line(), id, cells })
    }

    fn run(&mut self, spool: &mut TableSpool<'_>) -> Result<(), IngestError> {
        let (mut path, mut rows, mut graphs) = (Vec::<XmlElement>::new(), Vec::<OpenRow>::new(), 0);
        while let Some(item) = self.xml.next()? {
            let element = match item {
                XmlEvent::Start(element) => element,
                XmlEvent::End
                    if path.pop().is_some_and(|ended| ended.name == self.shape.element) =>
                {
                    let Some(OpenRow { line, cells, .. }) = rows.pop() else { continue };
                    cells.iter().try_for_each(|(&column, value)| spool.put(column, value))?;
                    spool.end_row(line)?;
                    continue;
                }
                _ => continue,
            };
            let (outer, key) = (path.last(), element.get("key").unwrap_or_default());
            match (outer.map(|outer| &*outer.name), &*element.name) {
                (None, "graphml") => {}
                (None, other) => {
                    let problem = format!("expected <graphml>, found <{}>", excerpt(other));
                    return Err(self.xml.refusal(problem));
                }
                (_, "hyperedge" | "locator") => {
                    return Err(self.xml.refusal(format!("a <{}> cannot be loaded", element.name)));
                }
                (_, "key") => self.declare(&element)?,
                (Some("key"), "default") => {
                    let get = |name| outer.and_then(|key| key.get(name));
                    if get("for").is_none_or(|of| ["all", self.shape.element].contains(&of)) {
                        let (column, default) = self.cell(get("id").unwrap_or_default())?;
                        spool.set_default(column, default)?;
                        continue;
                    }
                }
                (Some(outer), "data") if outer == self.shape.element => {
                    let cell = self.cell(key)?;
                    if let Some(row) = rows.last_mut() {
                        row.cells.extend([cell]);
                    }
                    continue;
                }
                (outer, "data" | "desc") => {
                    let has_text = !self.text()?.0.trim().is_empty();
                    let is_lost = has_text && matches!(outer, Some("graph" | "graphml"));
                    self.warnings.extend(is_lost.then_some(OF_GRAPH));
                    continue;
                }
                (outer, "graph") => {
                    graphs += usize::from(outer == Some("graphml"));
                    self.warnings.extend((graphs > 1).then_some(SEVERAL));
                    self.is_undirected |= element.get("edgedefault") == Some("undirected");
                }
                (_, name) => {
                    let ids = SHAPES
                        .iter()
                        .filter(|shape| shape.element == name)
                        .flat_map(|shape| shape.ids);
                    let mut ids = ids.filter_map(|id| element.get(id.0));
                    self.are_ids_integers &= ids.all(|id| plain_integer(id).is_some());
                    if name == self.shape.element {
                        rows.push(self.open(&element, rows.last())?);
                    }
                }
            }
            path.push(element);
        }
        Ok(())
    }
}

/// The edges and the nodes, or only the table that is `wanted`.
pub fn extract(
    origin: &InputFile,
    load: &Load<'_>,
    wanted: Option<&str>,
) -> Result<Extracts, IngestError> {
    let (label, mut extracts) = (origin.label(), Extracts::default());
    // The file may be compressed or come through a pipe, so its text is what is measured.
    let size = origin.open().and_then(|mut text| std::io::copy(&mut text, &mut std::io::sink()));
    let allowance = ExpansionLimit::of_file(size.unwrap_or(origin.known_size()));
    let mut shapes = Vec::from_iter(&SHAPES);
    narrow(&mut shapes, wanted, |shape| shape.name);
    for shape in shapes {
        let mut pass = GraphMlReader {
            xml: Xml::new(origin, load, load.options.encoding.as_deref())?,
            shape,
            keys: HashMap::new(),
            names: shape.ids.iter().map(|id| id.1.into()).collect(),
            columns: HashMap::new(),
            are_ids_integers: true,
            is_undirected: false,
            warnings: BTreeSet::new(),
        };
        let spooled = TableSpool::run(label, load, &allowance, |spool| pass.run(spool))?;
        let contents = |column: usize| spooled.columns.get(column).copied().unwrap_or_default();
        let parent = pass.columns.get(&("parent".into(), false));
        let is_id = |column: usize| column < shape.ids.len() || parent == Some(&column);
        let target = |place: usize| {
            let is_spelled =
                if is_id(place) { pass.are_ids_integers } else { contents(place).is_typed() };
            Some(ColumnTarget { place, is_spelled })
        };
        let kind = |column: usize| match is_id(column) {
            true if pass.are_ids_integers => Some(Type::Int.into()),
            true => Some(Type::Text.into()),
            false => contents(column).kind(),
        };
        let undirected =
            if pass.is_undirected { ", undirected, each edge as it is written" } else { "" };
        let columns = pass.names.iter().zip((0..).map(kind));
        let facts = FileFacts::of(&format!("GraphML{undirected}"), "line", columns);
        extracts.warnings.extend(pass.warnings.iter().map(|&warning| warning.to_owned()));
        extracts.tables.push(Extract {
            name: shape.name.into(),
            label: label.into(),
            facts: FileFacts { is_untyped: true, ..facts },
            targets: (0..pass.names.len()).map(target).collect(),
            spooled,
            skipped: 0,
        });
    }
    Ok(extracts)
}
