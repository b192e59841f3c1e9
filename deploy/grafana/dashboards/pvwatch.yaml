# Written by `pvwatch grafana export`, which will overwrite any change.
apiVersion: 1
providers:
- name: pvwatch
  folder: pvwatch
  type: file
  options:
    path: /etc/grafana/provisioning/dashboards/pvwatch
