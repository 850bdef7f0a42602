"""A pretrained model from Hugging Face as a scorer. Only `judge` can be imported without the extra `hf`."""
