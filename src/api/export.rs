//! Fills as a CSV file. It is read a page at a time, at its reader's pace, so its length costs no
//! memory.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::http::{HeaderName, header};
use axum::response::{IntoResponse, Response};
use futures_util::{StreamExt, stream};
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::sleep;

use super::fill_view::{FillView, markets_of};
use super::problem::Failure;
use super::spreadsheet;
use crate::journal::{FillFilter, FillKey};
use crate::runtime::Runtime;

const FILLS_A_READ: usize = 1000;
/// Fewer than the journal has connections for history, so that other reads still get one.
const MAX_EXPORTS: usize = 3;
/// So many pages may wait for their labels. A catalogue that is down then costs seconds, not hours.
const PAGES_THAT_WAIT_FOR_LABELS: usize = 10;
/// Lets the last line reach the reader before the connection is cut.
const PAUSE_BEFORE_CUT: Duration = Duration::from_millis(200);

static EXPORTS: Semaphore = Semaphore::const_new(MAX_EXPORTS);

pub struct FillQuery {
    pub filter: FillFilter,
    pub cursor: Option<FillKey>,
    pub limit: Option<usize>,
}

pub async fn start(runtime: Arc<Runtime>, query: FillQuery) -> Result<Response, Failure> {
    let Ok(permit) = EXPORTS.try_acquire() else {
        return Err(Failure::unavailable("too many exports are under way"));
    };
    let mut export = Export {
        runtime,
        query,
        pages: 0,
        progress: Progress::Reading,
        _permit: permit,
    };
    // Up to here a failure can still have its status.
    let mut opening = spreadsheet::header().into_bytes();
    opening.extend(export.read().await.map_err(Failure::unavailable)?);

    let rest = stream::unfold(export, async |mut export| {
        let chunk = export.next().await?;
        Some((chunk, export))
    });
    let body = Body::from_stream(stream::iter([Ok(opening)]).chain(rest));
    let headers = [
        (header::CONTENT_TYPE, "text/csv; charset=utf-8"),
        (
            header::CONTENT_DISPOSITION,
            "attachment; filename=\"fills.csv\"",
        ),
        (header::CACHE_CONTROL, "no-store"),
        (HeaderName::from_static("x-accel-buffering"), "no"),
    ];
    Ok((headers, body).into_response())
}

enum Progress {
    Reading,
    Failed,
    Ended,
}

struct Export {
    runtime: Arc<Runtime>,
    query: FillQuery,
    pages: usize,
    progress: Progress,
    _permit: SemaphorePermit<'static>,
}

impl Export {
    /// A failure is told twice: by a last line, for whoever opens the file, and by a body with no
    /// proper end, for the program that fetches it.
    async fn next(&mut self) -> Option<io::Result<Vec<u8>>> {
        match self.progress {
            Progress::Reading => match self.read().await {
                Ok(rows) => Some(Ok(rows)),
                Err(cause) => {
                    tracing::warn!(cause, "an export of fills was cut short");
                    self.progress = Progress::Failed;
                    Some(Ok(spreadsheet::INCOMPLETE.into()))
                }
            },
            Progress::Failed => {
                self.progress = Progress::Ended;
                sleep(PAUSE_BEFORE_CUT).await;
                Some(Err(io::Error::other("the export failed")))
            }
            Progress::Ended => None,
        }
    }

    async fn read(&mut self) -> Result<Vec<u8>, String> {
        let runtime = &self.runtime;
        if runtime.stopping().is_cancelled() {
            return Err("ordermux is shutting down".to_owned());
        }
        let query = &mut self.query;
        let count = query.limit.unwrap_or(FILLS_A_READ);
        let page = runtime.fills(query.filter.clone(), query.cursor.take(), count);
        let page = page.await;
        let page = page.map_err(|error| format!("the journal is unavailable: {error}"))?;
        query.cursor = page.next;
        if let Some(limit) = &mut query.limit {
            *limit = limit.saturating_sub(page.fills.len());
        }
        if query.cursor.is_none() || query.limit == Some(0) {
            self.progress = Progress::Ended;
        }

        self.pages += 1;
        if self.pages <= PAGES_THAT_WAIT_FOR_LABELS {
            runtime.await_labels(&markets_of(&page.fills)).await;
        }
        let fills = page.fills.into_iter();
        let views = fills.map(|fill| FillView::new(runtime, fill));
        spreadsheet::rows(views).map_err(|error| error.to_string())
    }
}
