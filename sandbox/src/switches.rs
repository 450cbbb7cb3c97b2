//! The ways in which a venue can be told to differ from its defaults.

use std::time::Duration;

/// Declares the quirks with their names in the control API and the venues that have them.
macro_rules! quirks {
    ($($(#[$doc:meta])* $quirk:ident = $name:literal on $($venue:literal)|+,)*) => {
        /// Something that a venue may do, and that the sandbox does only when asked.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum Quirk {
            $($(#[$doc])* $quirk,)*
        }

        impl Quirk {
            pub const ALL: &[Quirk] = &[$(Self::$quirk,)*];

            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$quirk => $name,)*
                }
            }

            /// The names of the venues on which it has an effect.
            pub fn venues(self) -> &'static [&'static str] {
                match self {
                    $(Self::$quirk => &[$($venue),+],)*
                }
            }
        }
    };
}

quirks! {
    /// What Polymarket documents for its new matching engine.
    NewEngine = "new_engine" on "polymarket",
    /// Any order that ended with some fill reads `MATCHED`.
    PartFillEndsMatched = "part_fill_ends_matched" on "polymarket",
    /// A push gives an immediate buy's `original_size` in dollars.
    DollarSizeInPushes = "dollar_size_in_pushes" on "polymarket",
    /// All of a taker's matches are one trade, with several `maker_orders`.
    GroupedTrades = "grouped_trades" on "polymarket",
    /// A missing order is 200 with no body, rather than `null`.
    NotFoundIsEmpty = "not_found_is_empty" on "polymarket",
    /// A missing order is 404, rather than `null`.
    NotFoundIs404 = "not_found_is_404" on "polymarket",
    /// Reads put `ORDER_STATUS_` and `TRADE_STATUS_` before statuses.
    StatusPrefixes = "status_prefixes" on "polymarket",
    /// Cancelling a filled order says that it matched.
    MatchedCancelReason = "matched_cancel_reason" on "polymarket",
    /// Each push is an array of one event.
    PushesInArrays = "pushes_in_arrays" on "polymarket",
    /// A FOK or FAK that found nothing is also booked, and pushed with blank figures.
    KilledOrdersPushed = "killed_orders_pushed" on "polymarket",
    /// A delayed order is answered `live`, so even a FAK fills after its reply.
    DelayedIsLive = "delayed_is_live" on "polymarket",
    /// A stranger who takes from a resting order does so on the other outcome, at 1 - p.
    TakerOnOtherOutcome = "taker_on_other_outcome" on "polymarket" | "kuest" | "forkast",
    /// Trades are listed oldest first.
    OldestTradesFirst = "oldest_trades_first" on "polymarket" | "kuest" | "forkast",
    /// Reads by id find open orders only.
    EndedOrdersUnreadable = "ended_orders_unreadable" on "polymarket" | "kuest" | "forkast",
    /// Each trade fails on chain, and is confirmed 300 ms later.
    TradesFailFirst = "trades_fail_first" on "polymarket" | "kuest" | "forkast",
    /// `RETRYING` and `MINED` are pushed before `CONFIRMED`.
    SettlementSteps = "settlement_steps" on "polymarket" | "kuest",
    /// An order that ended short of a full fill reads `unmatched`.
    EndedIsUnmatched = "ended_is_unmatched" on "kuest" | "forkast",
    /// A single cancel fails with 404 or 409, rather than with a reason.
    CancelFailsByStatus = "cancel_fails_by_status" on "kuest" | "forkast",
    /// A self-trade is listed twice under one id, as `TAKER` and as `MAKER`.
    SelfTradeHasTwoRows = "self_trade_has_two_rows" on "kuest" | "forkast",
    /// Listed trades have their times in RFC 3339.
    IsoTradeTimes = "iso_trade_times" on "kuest" | "forkast",
    /// The list of trades is cut at the newest 20, and does not say so.
    ShortTradeList = "short_trade_list" on "forkast",
    /// A placement's results have no `status`.
    NoStatusInReplies = "no_status_in_replies" on "forkast",
    /// Lists are bare arrays, with no paging.
    BareLists = "bare_lists" on "kuest",
    /// An order with an unsettled trade reads `pending_settlement`, is unlisted and refuses cancels.
    PendingSettlement = "pending_settlement" on "kuest",
    /// `/v1/heartbeats` is 404.
    NoV1HeartbeatRoute = "no_v1_heartbeat_route" on "kuest",
    /// `/heartbeats` is 404.
    NoBareHeartbeatRoute = "no_bare_heartbeat_route" on "kuest",
    /// `DELETE /orders` is 404.
    NoBatchCancel = "no_batch_cancel" on "kuest",
    /// Reads have camelCase keys, and a single order is wrapped in `order`.
    CamelCaseOrders = "camel_case_orders" on "kuest",
    /// The last page's cursor is empty, rather than `LTE=`.
    EmptyLastCursor = "empty_last_cursor" on "kuest",
    /// A page of positions has at most two rows, whatever its `limit`.
    ShortPositionPages = "short_position_pages" on "polymarket",
    /// A position's `asset` is `<condition>:<index>`, rather than a token id.
    PositionsByCondition = "positions_by_condition" on "kuest" | "forkast",
    /// The market channel has no `epoch` or `seq`, as under the old engine.
    UnsequencedBooks = "unsequenced_books" on "polymarket",
    /// The market channel's `sequence` counts for each token, rather than for the connection.
    BookSequencePerToken = "book_sequence_per_token" on "kuest",
    /// The market channel sends no `book` on subscribing.
    NoBookOnSubscribe = "no_book_on_subscribe" on "kuest",
    /// The market channel ignores `subscribe` and `unsubscribe` operations.
    BookOperationsIgnored = "book_operations_ignored" on "kuest",
    /// An order that has ended can be placed again under the same digest.
    ForgetsEndedIds = "forgets_ended_ids" on "polymarket" | "nado",
    /// A reduce-only order may rest.
    RestingReduceOnly = "resting_reduce_only" on "nado",
    /// A reduce-only order is refused with no position to reduce, and fills only up to it.
    ReduceOnlyChecksPosition = "reduce_only_checks_position" on "nado",
    /// A linked signer can log in to the stream.
    LinkedSignerLogsIn = "linked_signer_logs_in" on "nado",
    /// A refused login closes the socket.
    RefusedLoginCloses = "refused_login_closes" on "nado",
    /// One digest that is not resting fails the whole cancel.
    MissingDigestFailsCancel = "missing_digest_fails_cancel" on "nado",
    /// An IOC or FOK that finds nothing is accepted, and then cancelled.
    UnfilledOrdersAccepted = "unfilled_orders_accepted" on "nado",
    /// A sell's `fill` push has positive quantities.
    UnsignedFillSizes = "unsigned_fill_sizes" on "nado",
    /// Items that `stop_on_failure` skipped are listed with no digest and no error.
    SkippedItemsAreNull = "skipped_items_are_null" on "nado",
    /// Each book's last bid is for 10^15 coins at 10^-11.
    HugeFarBid = "huge_far_bid" on "xt",
    /// The price and quantity filters have a `max` of 10^30.
    HugeFilterMax = "huge_filter_max" on "xt",
    /// Cancelling all `LEVER` orders is refused.
    MarginWipeRefused = "margin_wipe_refused" on "xt",
    /// Takers pay their fees in `xt`.
    FeesInPlatformCoin = "fees_in_platform_coin" on "xt",
    /// Orders have no `deductServices`, so only their trades show every fee.
    NoDeductServices = "no_deduct_services" on "xt",
    /// A cancel takes effect 300 ms after it is acknowledged.
    SlowCancels = "slow_cancels" on "xt",
    /// An IOC remainder and a crossing GTX end `CANCELED`, rather than `EXPIRED`.
    KilledIsCanceled = "killed_is_canceled" on "xt",
    /// One id that is not open fails a whole batch cancel.
    ClosedIdFailsCancel = "closed_id_fails_cancel" on "xt",
    /// Lists show `LEVER` orders and trades only when `bizType` asks for them.
    ListsOmitMargin = "lists_omit_margin" on "xt",
    /// The next page begins with the row that `fromId` names.
    InclusiveFromId = "inclusive_from_id" on "xt",
    /// An order push has only the symbol, the id and the state.
    ShortOrderPushes = "short_order_pushes" on "xt",
    /// Open streams are told when the listen key lapses.
    ListenKeyExpiryIsTold = "listen_key_expiry_is_told" on "xt",
}

/// What happens when an order reaches a resting order of the same account.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum SelfTrade {
    #[default]
    Match,
    /// The incoming order keeps its fills, and its remainder is cancelled.
    CancelIncoming,
    /// The resting order is cancelled, and the incoming one goes on matching.
    CancelResting,
    /// Like [`SelfTrade::CancelIncoming`], and Nado answers with error 2073.
    Refuse,
}

/// How pushes travel. The default sends each once, at once.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Pushes {
    pub seed: u64,
    pub delay: Duration,
    /// Each push waits up to this much longer, so later ones overtake it.
    pub jitter: Duration,
    pub repeat_per_mille: u32,
    pub loss_per_mille: u32,
}

/// What becomes of the pushes that were held.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Release {
    InOrder,
    Reversed,
    /// All of them in order, and then all of them again.
    Twice,
    Lost,
}

/// An error for some orders of a placement, in the venue's own reply format.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct OrderError {
    /// The item that gets the error. `None` means every item.
    pub index: Option<usize>,
    /// On XT, the message code.
    pub text: String,
    /// Nado's `error_code` for a single order. The default is 5000.
    pub code: Option<u32>,
    /// Whether the order is placed all the same.
    pub booked: bool,
    /// Whether the item has the order's id beside the error, if the order has one.
    pub with_id: bool,
}

impl OrderError {
    /// Nothing is placed.
    pub fn refused(text: impl Into<String>) -> Self {
        Self {
            index: None,
            text: text.into(),
            code: None,
            booked: false,
            with_id: false,
        }
    }

    /// Every order is placed, and answered with this error and no id.
    pub fn booked(text: impl Into<String>) -> Self {
        Self {
            booked: true,
            ..Self::refused(text)
        }
    }
}

/// What chaos may do besides dropping, stalling and answering 5xx.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ChaosOptions {
    /// Quirks that change how a venue reports come and go.
    pub quirks: bool,
    /// Pushes are late, repeated and reordered.
    pub pushes: bool,
    /// Placements draw errors that do not say whether they were booked.
    pub order_errors: bool,
    /// [`Quirk::TradesFailFirst`] comes and goes on Polymarket.
    pub failed_trades: bool,
    /// Self-trade prevention comes and goes on Polymarket and Nado.
    pub self_trades: bool,
    /// XT's clock steps two seconds ahead, and back.
    pub clock_steps: bool,
    /// GOAWAY, refused and reset streams, and connections that go silent.
    pub connections: bool,
}

impl ChaosOptions {
    pub const ALL: Self = Self {
        quirks: true,
        pushes: true,
        order_errors: true,
        failed_trades: true,
        self_trades: true,
        clock_steps: true,
        connections: true,
    };
}

/// What a venue offers in its TLS handshake.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Alpn {
    /// HTTP/2, and HTTP/1.1 for clients that do not ask for it.
    Http2,
    Http1,
}
