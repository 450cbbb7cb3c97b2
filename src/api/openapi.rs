//! The OpenAPI document. Generated clients are named after its tags, operations and schemas, so
//! those keep their names when code moves.

use utoipa::OpenApi;
use utoipa::openapi::schema::AdditionalProperties;
use utoipa::openapi::security::{ApiKey, ApiKeyValue, Http, HttpAuthScheme, SecurityScheme};
use utoipa::openapi::{RefOr, Schema};

use super::problem::{Failure, Json};
use super::{
    cancels, dead_man, events, halts, markets, metrics, orders, place, replace, resolve, status,
    venues,
};

/// An unknown field in one of these is an error.
const REQUEST_BODIES: &[&str] = &[
    "Adjustment",
    "Batch",
    "CancelAll",
    "CancelOrders",
    "Close",
    "DeadMan",
    "NewHalt",
    "Replacement",
    "Replacements",
    "Resolution",
];

#[derive(OpenApi)]
#[openapi(
    security(("bearer" = []), ("signed" = [])),
    components(schemas(Failure)),
    paths(
        place::place,
        orders::list,
        orders::get,
        replace::replace,
        cancels::cancel,
        cancels::cancel_all,
        super::baskets::parse_basket,
        dead_man::dead_man,
        events::events,
        super::fills::fills,
        super::positions::positions,
        super::positions::adjust,
        super::close::close,
        super::balances::balances,
        super::reconciliation::reconciliation,
        venues::venues,
        markets::market,
        super::search::search_markets,
        super::books::market_book,
        super::books::instrument_book,
        halts::halts,
        halts::halt,
        halts::resume,
        resolve::resolve,
        status::status,
        super::me::me,
        metrics::metrics,
        status::healthz,
        status::readyz,
    )
)]
struct Api;

pub async fn document() -> Json<utoipa::openapi::OpenApi> {
    let bearer = SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer));
    let signature = ApiKeyValue::with_description(
        "X-Ordermux-Signature",
        "With X-Ordermux-Client and X-Ordermux-Timestamp",
    );
    let signed = SecurityScheme::ApiKey(ApiKey::Header(signature));

    let mut document = Api::openapi();
    let components = document.components.get_or_insert_default();
    components.add_security_scheme("bearer", bearer);
    components.add_security_scheme("signed", signed);
    for name in REQUEST_BODIES {
        if let Some(RefOr::T(Schema::Object(body))) = components.schemas.get_mut(*name) {
            body.additional_properties = Some(Box::new(AdditionalProperties::FreeForm(false)));
        }
    }
    Json(document)
}
