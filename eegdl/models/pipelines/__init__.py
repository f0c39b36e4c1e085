"""The scikit-learn pipelines, with their feature cache, storage and ONNX form."""
