//! Ids and names. Each has a type of its own, so that one cannot be passed for another.

use std::borrow::Borrow;
use std::fmt;
use std::ops::Deref;
use std::str::FromStr;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use ulid::Ulid;

macro_rules! name {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        #[serde(transparent)]
        pub struct $name(Arc<str>);

        impl From<&str> for $name {
            fn from(text: &str) -> Self {
                Self(text.into())
            }
        }

        impl Deref for $name {
            type Target = str;

            fn deref(&self) -> &str {
                &self.0
            }
        }

        impl Borrow<str> for $name {
            fn borrow(&self) -> &str {
                &self.0
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(&self.0)
            }
        }

        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                fmt::Debug::fmt(&self.0, f)
            }
        }
    };
}

macro_rules! id {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        #[serde(transparent)]
        pub struct $name(pub Ulid);

        impl FromStr for $name {
            type Err = ulid::DecodeError;

            fn from_str(text: &str) -> Result<Self, Self::Err> {
                text.parse().map(Self)
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                fmt::Display::fmt(&self.0, f)
            }
        }

        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                fmt::Display::fmt(&self.0, f)
            }
        }
    };
}

name! {
    /// A caller of the API, as the configuration names it.
    ClientName
}
name! {
    /// What the configuration calls a venue. An operator may change it at any time.
    VenueName
}
name! {
    /// An account at an exchange, whatever the configuration calls it.
    AccountId
}
name! {
    /// The caller's own id for an order, which makes a repeat safe.
    ClientOrderId
}
name! {
    /// The venue's id for an order.
    VenueOrderId
}
id! {
    /// Our id for an order. It holds the time at which the order left.
    OrderId
}
id! {
    /// One request to place orders.
    BatchId
}
id! {
    HaltId
}

impl OrderId {
    /// Unix milliseconds.
    pub fn created_at(self) -> i64 {
        self.0.timestamp_ms().cast_signed()
    }
}

/// Makes ids that sort in the order in which they were made. Sources with different seeds do not
/// collide.
pub struct IdSource {
    next: u128,
}

impl IdSource {
    pub fn new(seed: u64) -> Self {
        // The seed fills all but the top one of a ULID's 80 random bits, which leaves room to count.
        Self {
            next: u128::from(seed) << 15,
        }
    }

    pub fn next(&mut self, wall_ms: i64) -> Ulid {
        self.next += 1;
        Ulid::from_parts(wall_ms.max(0).unsigned_abs(), self.next)
    }
}
