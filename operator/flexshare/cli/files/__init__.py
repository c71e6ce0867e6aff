"""Manifests as people save them, read so that they mean what they mean to kubectl."""
