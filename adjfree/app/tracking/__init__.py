"""Runs in MLflow. Only a call imports MLflow itself, which takes seconds."""
