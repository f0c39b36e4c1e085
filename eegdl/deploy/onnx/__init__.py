"""ONNX files: tracing a model, editing the graph, and scoring with it."""
