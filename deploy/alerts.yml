# Example Prometheus rules. docs/operations.md says what to do about each.
groups:
  - name: ordermux
    rules:
      - alert: OrdermuxNotReady
        expr: up{job="ordermux"} == 0 or ordermux_ready == 0
        for: 30s
        labels: {severity: page}
        annotations: {summary: "A replica is down, or cannot write its journal"}
      - alert: OrdermuxUnknownOrder
        expr: max by (venue) (ordermux_oldest_unknown_order_seconds) > 60
        labels: {severity: page}
        annotations: {summary: "An order on {{ $labels.venue }} may be live, and no lookup has settled it"}
      - alert: OrdermuxWronglyPresumedOrder
        expr: max by (venue) (ordermux_wrongly_presumed_orders) > 0
        labels: {severity: page}
        annotations: {summary: "An order on {{ $labels.venue }} that was presumed not placed has turned up"}
      - alert: OrdermuxStrandedOrders
        expr: max(ordermux_stranded_orders) > 0
        for: 1m
        labels: {severity: page}
        annotations: {summary: "Live orders belong to an account or to API credentials that are no longer configured"}
      - alert: OrdermuxVenueCutOff
        expr: max by (venue) (ordermux_venue_cut_off) == 1
        for: 1m
        labels: {severity: page}
        annotations: {summary: "{{ $labels.venue }} keeps failing and gets no new orders"}
      - alert: OrdermuxCancelsUnsigned
        expr: max by (venue) (ordermux_signer_blocks_cancels) == 1
        labels: {severity: page}
        annotations: {summary: "Orders on {{ $labels.venue }} cannot be cancelled, since its signer is down"}
      - alert: OrdermuxSignerFailing
        expr: max by (venue) (ordermux_signer_failing) == 1
        for: 1m
        labels: {severity: page}
        annotations: {summary: "The remote signer of {{ $labels.venue }} does not sign, so no order leaves"}
      - alert: OrdermuxBudgetExhausted
        expr: max by (venue, budget) (ordermux_budget_remaining{budget!="stream_tokens"}) == 0
        for: 2m
        labels: {severity: ticket}
        annotations: {summary: "The {{ $labels.budget }} budget of {{ $labels.venue }} stays empty"}
      - alert: OrdermuxOrdersFailing
        expr: >
          sum by (venue) (rate(ordermux_orders_total{outcome!="accepted"}[5m]))
          / sum by (venue) (rate(ordermux_orders_total[5m])) > 0.5
        for: 5m
        labels: {severity: ticket}
        annotations: {summary: "Most orders for {{ $labels.venue }} are not accepted"}
      - alert: OrdermuxSlow
        expr: histogram_quantile(0.99, sum by (le) (rate(ordermux_added_latency_seconds_bucket[5m]))) > 0.1
        for: 10m
        labels: {severity: ticket}
        annotations: {summary: "ordermux adds over 100 ms; look at the journal's disk"}
      - alert: OrdermuxConfigBroken
        expr: ordermux_config_broken == 1
        for: 5m
        labels: {severity: ticket}
        annotations: {summary: "The edited configuration is refused, and a restart would fail"}
      - alert: OrdermuxVenueDiffers
        expr: max by (venue, kind) (ordermux_reconciliation_differences) > 0
        labels: {severity: page}
        annotations: {summary: "{{ $labels.venue }} differs from ordermux ({{ $labels.kind }}); run ordermux reconcile"}
      - alert: OrdermuxReconciliationFailing
        expr: max by (venue) (ordermux_reconciliation_failing) == 1
        for: 10m
        labels: {severity: ticket}
        annotations: {summary: "The positions or open orders of {{ $labels.venue }} cannot be read"}
      - alert: OrdermuxLossLimitUnchecked
        expr: max(ordermux_loss_limits_unchecked) > 0
        for: 1m
        labels: {severity: page}
        annotations: {summary: "A position under a loss limit has no price, so only reducing orders go"}
      - alert: OrdermuxLossLimitPassed
        expr: max(ordermux_loss_limits_passed) > 0
        labels: {severity: page}
        annotations: {summary: "A client or a venue has lost more than its max_daily_loss"}
