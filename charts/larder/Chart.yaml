apiVersion: v2
name: larder
description: Keeps training data next to the GPUs. An operator and a CSI driver for a cached, shared file system.
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.31.0-0"
