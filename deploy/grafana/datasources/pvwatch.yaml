# Written by `pvwatch grafana export`, which will overwrite any change.
apiVersion: 1
datasources:
- name: pvwatch
  uid: pvwatch
  type: influxdb
  access: proxy
  url: $PVWATCH_INFLUX_URL
  jsonData:
    version: InfluxQL
    dbName: $PVWATCH_INFLUX_DATABASE
    httpMode: POST
    httpHeaderName1: Authorization
  secureJsonData:
    httpHeaderValue1: Token $PVWATCH_INFLUX_TOKEN
