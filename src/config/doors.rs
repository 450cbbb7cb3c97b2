//! A client's keys for the front doors.

use ordermux_core::door::Keys;
use ordermux_core::secret::Secret;
use ordermux_core::settings::{ConfigError, Section};

/// `None` for a client that uses no door. `secret` is its `door_secret`.
pub(super) fn read(section: &Section, secret: Option<Secret>) -> Result<Option<Keys>, ConfigError> {
    let keep_builder = section.flag("door_keep_builder")?;
    let require_client_order_id = section.flag("door_require_client_order_id")?;
    let keys = Keys {
        address: section.address("door_address")?,
        key: section.secret("door_key")?,
        secret,
        keep_builder: keep_builder.unwrap_or(false),
        require_client_order_id: require_client_order_id.unwrap_or(true),
    };
    if keys.key.is_some() && keys.secret.is_none() {
        return Err(section.missing("door_secret", "{ env = \"NAME\" }"));
    }
    if keys.address.is_some() || keys.key.is_some() {
        return Ok(Some(keys));
    }
    let needing_a_door = [
        "door_secret",
        "door_keep_builder",
        "door_require_client_order_id",
    ];
    match needing_a_door.into_iter().find(|key| section.has(key)) {
        Some(key) => Err(section.error(key, "needs `door_address` or `door_key`")),
        None => Ok(None),
    }
}

/// The key by which a door could not tell the two clients apart.
pub(super) fn shared_key(one: &Keys, other: &Keys) -> Option<&'static str> {
    if one.address.is_some() && one.address == other.address {
        return Some("door_address");
    }
    let (one, other) = one.key.as_ref().zip(other.key.as_ref())?;
    (one.expose() == other.expose()).then_some("door_key")
}
