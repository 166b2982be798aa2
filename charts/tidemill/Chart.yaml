apiVersion: v2
name: tidemill
description: An operator that keeps SQL views up to date as their data changes
type: application
version: 0.1.0
appVersion: 0.1.0
