apiVersion: 1
providers:
  - name: panini
    type: file
    disableDeletion: true
    options:
      path: /etc/panini
