name: SparseBayes
