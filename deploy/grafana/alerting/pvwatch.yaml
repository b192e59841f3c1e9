# Written by `pvwatch grafana export`, which will overwrite any change.
apiVersion: 1
contactPoints:
- orgId: 1
  name: pvwatch
  receivers:
  - uid: pvwatch
    type: $PVWATCH_ALERT_TYPE
    settings:
      addresses: $PVWATCH_ALERT_EMAIL
      url: $PVWATCH_ALERT_URL
groups:
- orgId: 1
  name: pvwatch
  folder: pvwatch
  interval: 60s
  rules:
  - condition: firing
    data:
    - datasourceUid: pvwatch
      model:
        refId: series
        query: SELECT last(open) FROM open_alarm WHERE $timeFilter AND kind = 'outage' GROUP BY plant,
          slot
        rawQuery: true
        resultFormat: time_series
        alias: $col
      refId: series
      relativeTimeRange:
        from: 86400
        to: 0
    - datasourceUid: __expr__
      model:
        expression: series
        reducer: last
        type: reduce
        refId: value
      refId: value
    - datasourceUid: __expr__
      model:
        expression: $value > 0
        type: math
        refId: firing
      refId: firing
    execErrState: KeepLast
    for: 0s
    noDataState: OK
    title: Outage
    annotations:
      summary: '{{ $labels.plant }} makes no power in good light. Check its inverter, its breakers and
        the grid connection.'
      dashboard: '{{ externalURL }}d/pvwatch-plant?var-plant={{ $labels.plant }}'
    labels:
      service: pvwatch
      severity: critical
    notification_settings:
      receiver: pvwatch
      group_by:
      - alertname
      - grafana_folder
    uid: pvwatch-outage
  - condition: firing
    data:
    - datasourceUid: pvwatch
      model:
        refId: series
        query: SELECT last(open) FROM open_alarm WHERE $timeFilter AND kind = 'underperformance' GROUP
          BY plant, slot
        rawQuery: true
        resultFormat: time_series
        alias: $col
      refId: series
      relativeTimeRange:
        from: 86400
        to: 0
    - datasourceUid: __expr__
      model:
        expression: series
        reducer: last
        type: reduce
        refId: value
      refId: value
    - datasourceUid: __expr__
      model:
        expression: $value > 0
        type: math
        refId: firing
      refId: firing
    execErrState: KeepLast
    for: 0s
    noDataState: OK
    title: Underperformance
    annotations:
      summary: '{{ $labels.plant }} has made far less than expected for hours. Check for tripped strings
        or derating.'
      dashboard: '{{ externalURL }}d/pvwatch-plant?var-plant={{ $labels.plant }}'
    labels:
      service: pvwatch
      severity: warning
    notification_settings:
      receiver: pvwatch
      group_by:
      - alertname
      - grafana_folder
    uid: pvwatch-underperformance
  - condition: firing
    data:
    - datasourceUid: pvwatch
      model:
        refId: series
        query: SELECT last(open) FROM open_alarm WHERE $timeFilter AND kind = 'sustained_loss' GROUP BY
          plant, slot
        rawQuery: true
        resultFormat: time_series
        alias: $col
      refId: series
      relativeTimeRange:
        from: 86400
        to: 0
    - datasourceUid: __expr__
      model:
        expression: series
        reducer: last
        type: reduce
        refId: value
      refId: value
    - datasourceUid: __expr__
      model:
        expression: $value > 0
        type: math
        refId: firing
      refId: firing
    execErrState: KeepLast
    for: 0s
    noDataState: OK
    title: Sustained loss
    annotations:
      summary: '{{ $labels.plant }} has stepped down and stayed there. Test its strings; if the new level
        is right, send `pvwatch event acknowledge {{ $labels.plant }}`.'
      dashboard: '{{ externalURL }}d/pvwatch-plant?var-plant={{ $labels.plant }}'
    labels:
      service: pvwatch
      severity: warning
    notification_settings:
      receiver: pvwatch
      group_by:
      - alertname
      - grafana_folder
    uid: pvwatch-sustained_loss
  - condition: firing
    data:
    - datasourceUid: pvwatch
      model:
        refId: series
        query: SELECT last(open) FROM open_alarm WHERE $timeFilter AND kind = 'peer_deficit' GROUP BY
          plant, slot
        rawQuery: true
        resultFormat: time_series
        alias: $col
      refId: series
      relativeTimeRange:
        from: 86400
        to: 0
    - datasourceUid: __expr__
      model:
        expression: series
        reducer: last
        type: reduce
        refId: value
      refId: value
    - datasourceUid: __expr__
      model:
        expression: $value > 0
        type: math
        refId: firing
      refId: firing
    execErrState: KeepLast
    for: 0s
    noDataState: OK
    title: Peer deficit
    annotations:
      summary: '{{ $labels.plant }} keeps making less than its site''s other plants. Compare their strings
        and shade.'
      dashboard: '{{ externalURL }}d/pvwatch-plant?var-plant={{ $labels.plant }}'
    labels:
      service: pvwatch
      severity: warning
    notification_settings:
      receiver: pvwatch
      group_by:
      - alertname
      - grafana_folder
    uid: pvwatch-peer_deficit
  - condition: firing
    data:
    - datasourceUid: pvwatch
      model:
        refId: series
        query: SELECT last(open) FROM open_alarm WHERE $timeFilter AND kind = 'mppt' GROUP BY plant, slot
        rawQuery: true
        resultFormat: time_series
        alias: $col
      refId: series
      relativeTimeRange:
        from: 86400
        to: 0
    - datasourceUid: __expr__
      model:
        expression: series
        reducer: last
        type: reduce
        refId: value
      refId: value
    - datasourceUid: __expr__
      model:
        expression: $value > 0
        type: math
        refId: firing
      refId: firing
    execErrState: KeepLast
    for: 0s
    noDataState: OK
    title: Off the maximum power point
    annotations:
      summary: '{{ $labels.plant }} runs away from its maximum power point. If voltage is short, check
        the tracker and bypass diodes; if current is, look for a lost string.'
      dashboard: '{{ externalURL }}d/pvwatch-plant?var-plant={{ $labels.plant }}'
    labels:
      service: pvwatch
      severity: warning
    notification_settings:
      receiver: pvwatch
      group_by:
      - alertname
      - grafana_folder
    uid: pvwatch-mppt
  - condition: firing
    data:
    - datasourceUid: pvwatch
      model:
        refId: series
        query: SELECT last(open) FROM open_alarm WHERE $timeFilter AND kind = 'sensor' GROUP BY plant,
          slot
        rawQuery: true
        resultFormat: time_series
        alias: $col
      refId: series
      relativeTimeRange:
        from: 86400
        to: 0
    - datasourceUid: __expr__
      model:
        expression: series
        reducer: last
        type: reduce
        refId: value
      refId: value
    - datasourceUid: __expr__
      model:
        expression: $value > 0
        type: math
        refId: firing
      refId: firing
    execErrState: KeepLast
    for: 0s
    noDataState: OK
    title: Faulty sensor
    annotations:
      summary: '{{ $labels.plant }} has a sensor that cannot be trusted, which may hide faults. Clean,
        check or replace it.'
      dashboard: '{{ externalURL }}d/pvwatch-plant?var-plant={{ $labels.plant }}'
    labels:
      service: pvwatch
      severity: warning
    notification_settings:
      receiver: pvwatch
      group_by:
      - alertname
      - grafana_folder
    uid: pvwatch-sensor
  - condition: firing
    data:
    - datasourceUid: pvwatch
      model:
        refId: series
        query: SELECT last(open) FROM open_alarm WHERE $timeFilter AND kind = 'silent' GROUP BY plant,
          slot
        rawQuery: true
        resultFormat: time_series
        alias: $col
      refId: series
      relativeTimeRange:
        from: 86400
        to: 0
    - datasourceUid: __expr__
      model:
        expression: series
        reducer: last
        type: reduce
        refId: value
      refId: value
    - datasourceUid: __expr__
      model:
        expression: $value > 0
        type: math
        refId: firing
      refId: firing
    execErrState: KeepLast
    for: 0s
    noDataState: OK
    title: Silent plant
    annotations:
      summary: '{{ $labels.plant }} has sent nothing through hours of daylight. Check its logger and its
        network link.'
      dashboard: '{{ externalURL }}d/pvwatch-plant?var-plant={{ $labels.plant }}'
    labels:
      service: pvwatch
      severity: warning
    notification_settings:
      receiver: pvwatch
      group_by:
      - alertname
      - grafana_folder
    uid: pvwatch-silent
  - condition: firing
    data:
    - datasourceUid: pvwatch
      model:
        refId: series
        query: SELECT -100 * unexplained_kwh / (potential_kwh - unmetered_kwh) FROM losses WHERE $timeFilter
          AND potential_kwh != 0.000000000001 AND unmetered_kwh < 0.2 * potential_kwh GROUP BY plant ORDER
          BY time DESC LIMIT 3
        rawQuery: true
        resultFormat: time_series
        alias: $col
      refId: series
      relativeTimeRange:
        from: 432000
        to: 0
    - datasourceUid: __expr__
      model:
        expression: series
        reducer: max
        type: reduce
        refId: best
      refId: best
    - datasourceUid: __expr__
      model:
        expression: series
        reducer: count
        type: reduce
        refId: days
      refId: days
    - datasourceUid: __expr__
      model:
        expression: $best < -5 && $days >= 3
        type: math
        refId: firing
      refId: firing
    execErrState: KeepLast
    for: 0s
    noDataState: OK
    title: Short for days running
    annotations:
      summary: '{{ $labels.plant }} has made over 5% less than expected on each of its last 3 days, and
        no known cause explains it. Inspect the plant and its sensors.'
      dashboard: '{{ externalURL }}d/pvwatch-plant?var-plant={{ $labels.plant }}'
    labels:
      service: pvwatch
      severity: warning
    notification_settings:
      receiver: pvwatch
      group_by:
      - alertname
      - grafana_folder
    uid: pvwatch-daily_error
  - condition: firing
    data:
    - datasourceUid: pvwatch
      model:
        refId: series
        query: SELECT last(wash_due) FROM advice WHERE $timeFilter GROUP BY plant
        rawQuery: true
        resultFormat: time_series
        alias: $col
      refId: series
      relativeTimeRange:
        from: 259200
        to: 0
    - datasourceUid: __expr__
      model:
        expression: series
        reducer: last
        type: reduce
        refId: value
      refId: value
    - datasourceUid: __expr__
      model:
        expression: $value > 0
        type: math
        refId: firing
      refId: firing
    execErrState: KeepLast
    for: 0s
    noDataState: OK
    title: Wash due
    annotations:
      summary: A wash of {{ $labels.plant }} pays now. Wash it, then send `pvwatch event wash {{ $labels.plant
        }}`.
      dashboard: '{{ externalURL }}d/pvwatch-plant?var-plant={{ $labels.plant }}'
    labels:
      service: pvwatch
      severity: info
    notification_settings:
      receiver: pvwatch
      group_by:
      - alertname
      - grafana_folder
    uid: pvwatch-wash_due
  - condition: firing
    data:
    - datasourceUid: pvwatch
      model:
        refId: series
        query: SELECT last(stalled_s) FROM service WHERE $timeFilter GROUP BY worker
        rawQuery: true
        resultFormat: time_series
        alias: $col
      refId: series
      relativeTimeRange:
        from: 300
        to: 0
    - datasourceUid: __expr__
      model:
        expression: series
        reducer: last
        type: reduce
        refId: value
      refId: value
    - datasourceUid: __expr__
      model:
        expression: $value > 120
        type: math
        refId: firing
      refId: firing
    execErrState: Alerting
    for: 2m
    noDataState: Alerting
    title: Stalled worker
    annotations:
      summary: A pvwatch worker makes no progress, or none reports, so faults may go untold. Run `pvwatch
        status`, read the worker's log, and check Kafka and InfluxDB.
    labels:
      service: pvwatch
      severity: critical
    notification_settings:
      receiver: pvwatch
      group_by:
      - alertname
      - grafana_folder
    uid: pvwatch-stalled_worker
