"""What follows k-means for embeddings: codebooks, an index for faiss, and near-duplicates."""
