//! Putting a sandbox together: five venues, their timers, and the control API.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::TcpListener;

use crate::clob::Clob;
use crate::control;
use crate::nado::Nado;
use crate::net::Tasks;
use crate::sandbox::Sandbox;
use crate::site::{self, Site, State};
use crate::types::{Options, Venue};
use crate::xt::Xt;

/// How soon expiries, settlements and late pushes reach the streams of an otherwise idle venue.
const TIMER_PERIOD: Duration = Duration::from_millis(25);
const CONTROL_PORT_OFFSET: u16 = 5;

impl Sandbox {
    pub async fn start(options: Options) -> io::Result<Self> {
        let (alive, tasks) = Tasks::new();
        let sites = [
            open(Venue::Polymarket, &options, &tasks).await?,
            open(Venue::Kuest, &options, &tasks).await?,
            open(Venue::Forkast, &options, &tasks).await?,
            open(Venue::Nado, &options, &tasks).await?,
            open(Venue::Xt, &options, &tasks).await?,
        ];
        let listener = bind(&options, CONTROL_PORT_OFFSET).await?;
        tasks.spawn(run_timers(sites.clone()));
        let sandbox = Self::new(sites, listener.local_addr()?, tasks.clone(), alive);
        control::serve(listener, sandbox.share(), &tasks);
        Ok(sandbox)
    }
}

async fn run_timers(sites: [Arc<Site>; 5]) {
    loop {
        tokio::time::sleep(TIMER_PERIOD).await;
        for site in &sites {
            site.with(|_| ());
        }
    }
}

async fn open(venue: Venue, options: &Options, tasks: &Tasks) -> io::Result<Arc<Site>> {
    let listener = bind(options, venue as u16).await?;
    let state = initial_state(venue, options);
    let site = Arc::new(Site::new(venue, listener.local_addr()?, state));
    let served = site.clone();
    let own_tasks = tasks.clone();
    tasks.listen(listener, move |stream| {
        site::serve(stream, served.clone(), own_tasks.clone())
    });
    Ok(site)
}

fn initial_state(venue: Venue, options: &Options) -> State {
    let enforced = options.enforce_limits;
    match venue {
        Venue::Nado => State::new(Box::new(Nado::new(options)), Nado::engine(), enforced),
        Venue::Xt => State::new(Box::new(Xt::new(options)), Xt::engine(), enforced),
        Venue::Polymarket | Venue::Kuest | Venue::Forkast => {
            let clob = Clob::new(venue, options);
            let engine = clob.engine();
            State::new(Box::new(clob), engine, enforced)
        }
    }
}

async fn bind(options: &Options, offset: u16) -> io::Result<TcpListener> {
    let port = match options.base_port {
        None => Some(0),
        Some(0) => None,
        Some(base) => base.checked_add(offset),
    };
    let Some(port) = port else {
        let text = "the base port must be 1 to 65530";
        return Err(io::Error::new(io::ErrorKind::InvalidInput, text));
    };
    let address = SocketAddr::new(options.ip, port);
    let listener = TcpListener::bind(address).await;
    listener.map_err(|error| {
        io::Error::new(error.kind(), format!("cannot listen on {address}: {error}"))
    })
}
