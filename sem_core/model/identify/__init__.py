"""Can a model be estimated at all? Answered before any data; ``verdict`` puts it together."""
