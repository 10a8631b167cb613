"""What has been learned by timestamp, and the folds in which a history is learned."""
