//! The console in headless Chromium, and the route that tells it whose token it has.

mod baskets;
mod browser;
mod holdings;
mod operating;
mod scopes;
mod trading;

/// Text that would plant an element, and run, if the page took it for markup.
const MARKUP: &str = "<img src=x onerror=window.ran=1><b id=planted>";
