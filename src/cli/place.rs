//! `ordermux place`.

use std::path::{Path, PathBuf};

use clap::Args;
use clap::builder::NonEmptyStringValueParser;
use ordermux_core::settings::{decode_text, read_bytes};

use super::connection::Connection;
use super::place_basket::PlaceBasket;
use super::placed::{self, Output};
use super::{Done, place_json};

#[derive(Args)]
pub struct Place {
    /// A CSV basket, a JSON request body, or a JSON list of orders; - reads standard input
    file: PathBuf,
    /// Check every order and show its cost, but send nothing
    #[arg(long)]
    dry_run: bool,
    /// Also save the results as CSV
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// For a CSV basket of which some rows were sent before: place only the others
    #[arg(long)]
    resume: bool,
    /// For a CSV basket that was placed before: place it once more, under this new name
    #[arg(long, value_name = "NAME", value_parser = NonEmptyStringValueParser::new())]
    tag: Option<String>,
    #[command(flatten)]
    connection: Connection,
}

impl Place {
    pub async fn run(self) -> Done {
        let file = if self.file.as_os_str() == "-" {
            Path::new("/dev/stdin")
        } else {
            &self.file
        };
        let of_file = |why| format!("{}: {why}", file.display());
        let bytes = read_bytes(file).map_err(of_file)?;
        if let Some(destination) = &self.output {
            placed::check_destination(destination, file)?;
        }
        let output = Output {
            connection: &self.connection,
            file: self.output.as_deref(),
            is_dry_run: self.dry_run,
        };

        if !is_json(file, &bytes) {
            let basket = PlaceBasket {
                output,
                resume: self.resume,
                tag: self.tag.as_deref(),
            };
            return basket.run(&bytes).await;
        }
        if self.resume || self.tag.is_some() {
            return Err("--resume and --tag are for CSV files; \
                in JSON, a client_order_id makes an order safe to repeat"
                .to_owned());
        }
        place_json::place(decode_text(bytes).map_err(of_file)?, output).await
    }
}

fn is_json(file: &Path, bytes: &[u8]) -> bool {
    let is_named = |extension| {
        let its_own = file.extension().unwrap_or_default();
        its_own.eq_ignore_ascii_case(extension)
    };
    // This passes over white space, a byte order mark and the zeros of UTF-16.
    let mut letters = bytes.iter().filter(|byte| byte.is_ascii_graphic());
    match (letters.next(), letters.next()) {
        (Some(b'{'), _) | (Some(b'['), Some(b'{')) => true,
        // A basket's title may be in brackets.
        (Some(b'['), _) => !is_named("csv"),
        _ => is_named("json"),
    }
}
