{# Reports the spikes that Brian2's own threshold found, each at its time within the step. #}
{# USES_VARIABLES { _spikespace, N } #}
{% extends 'common_group.cpp' %}
{% block maincode %}
    for (int _spike = 0; _spike < {{_spikespace}}[N]; _spike++)
    {
        const size_t _idx = {{_spikespace}}[_spike], _vectorisation_idx = _idx;
        {{scalar_code|autoindent}}
        {{vector_code|autoindent}}
        tcnet::emit({{group}}, _idx, tcnet_share * tcnet::dt);
    }
{% endblock %}
