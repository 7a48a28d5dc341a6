"""The model that the learner "model_based" fits to its own transitions. docs/model-based.md says what it assumes."""
