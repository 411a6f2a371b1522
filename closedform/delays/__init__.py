"""Real-time delay estimators in the GI/M/s queue (Ibrahim and Whitt, 2008)."""
