//! The driver, and an open database.

use adbc_core::Optionable;
use adbc_core::error::{Result, Status};
use adbc_core::options::{OptionConnection, OptionDatabase, OptionValue};
use quadrille::OpenOptions;

use crate::connection::Connection;
use crate::error::{error, failed, invalid};
use crate::settings::{QuerySettings, options_as_text, text_of};

const CACHE_DIR: &str = "adbc.quadrille.cache_dir";

#[derive(Default)]
pub struct Driver;

impl adbc_core::Driver for Driver {
    type DatabaseType = Database;

    fn new_database(&mut self) -> Result<Database> {
        self.new_database_with_opts([])
    }

    fn new_database_with_opts(
        &mut self,
        options: impl IntoIterator<Item = (OptionDatabase, OptionValue)>,
    ) -> Result<Database> {
        let (mut uri, mut opening, mut settings) =
            (None, OpenOptions::new(), QuerySettings::default());
        for (key, value) in options {
            match key {
                OptionDatabase::Uri => uri = Some(text_of(value)?),
                _ if key.as_ref() == CACHE_DIR => opening = opening.cache_dir(text_of(value)?),
                _ => settings.set(key.as_ref(), text_of(value)?)?,
            }
        }
        let uri =
            uri.ok_or_else(|| invalid("set the option `uri` to the database's path or URL"))?;
        let database = quadrille::Database::open_with(&uri, &opening).map_err(failed)?;
        Ok(Database { database, uri, settings })
    }
}

pub struct Database {
    database: quadrille::Database,
    uri: String,
    settings: QuerySettings,
}

impl Database {
    fn set(&mut self, key: OptionDatabase, text: String) -> Result<()> {
        if key == OptionDatabase::Uri || key.as_ref() == CACHE_DIR {
            return Err(error(Status::InvalidState, "the database is open already"));
        }
        self.settings.set(key.as_ref(), text)
    }

    fn get(&self, key: &OptionDatabase) -> Result<String> {
        match key {
            OptionDatabase::Uri => Ok(self.uri.clone()),
            _ => self.settings.get(key.as_ref()),
        }
    }
}

options_as_text!(Database, OptionDatabase);

impl adbc_core::Database for Database {
    type ConnectionType = Connection;

    fn new_connection(&self) -> Result<Connection> {
        Ok(Connection::new(self.database.clone(), self.settings.clone()))
    }

    fn new_connection_with_opts(
        &self,
        options: impl IntoIterator<Item = (OptionConnection, OptionValue)>,
    ) -> Result<Connection> {
        let mut connection = self.new_connection()?;
        options.into_iter().try_for_each(|(key, value)| connection.set_option(key, value))?;
        Ok(connection)
    }
}
