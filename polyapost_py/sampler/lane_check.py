"""The check of `lanes` against known answers."""

from .lanes import verify_lanes as verify_lanes
