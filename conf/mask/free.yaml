name: free
