"""Reading what was logged, with MLflow's own client."""


def client_of(database):
    import mlflow

    return mlflow.MlflowClient(f"sqlite:///{database}")


def runs_in(database, experiment="islands"):
    client = client_of(database)
    return client.search_runs([client.get_experiment_by_name(experiment).experiment_id])


def artifacts_of(database, run_id):
    return {each.path for each in client_of(database).list_artifacts(run_id)}
